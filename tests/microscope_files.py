"""Small files in microscopes' formats, written byte by byte from each format's layout."""

import json
import struct

import imagecodecs
import numpy as np
import tifffile


def write_czi(path, tiles, xml="<ImageDocument/>", compression=0):
    """`tiles` are pairs of a start, such as {"S": 0, "C": 1, "Y": -5, "X": 0}, and a grey or RGB plane."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    content, entries = bytearray(32 + 512), []
    for start, plane in tiles:
        sizes = {"X": plane.shape[1], "Y": plane.shape[0]}
        shrunk = start.get("shrunk", 1)
        letters = [letter for letter in "XYZCTSM" if letter in sizes or letter in start]
        kind = {"B": 0, "H": 1}[plane.dtype.char] + 3 * (plane.ndim == 3)
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", kind, len(content), 0, compression, shrunk > 1, len(letters)
        )
        for letter in letters:
            size = sizes.get(letter, 1)
            spanned = size * shrunk if letter in sizes else 1
            entry += struct.pack("<4siifi", letter.encode(), start.get(letter, 0), spanned, 0, size)
        data = (plane[..., ::-1] if plane.ndim == 3 else plane).tobytes()
        if compression == 6:
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        content += segment(
            b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data
        )
        entries.append(entry)
    metadata = len(content)
    content += segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml.encode()), 0) + xml.encode())
    directory = len(content)
    content += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    header = struct.pack("<4i16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, directory, metadata, 0, 0)
    content[:544] = segment(b"ZISRAWFILE", header.ljust(512, b"\0"))
    path.write_bytes(content)


def write_lif(path, images):
    """`images` are a name, the axes' letters and uint8 pixels each. Every step is 0.5 µm, or 10 nm in λ."""
    numbers = {"X": 1, "Y": 2, "Z": 3, "λ": 5, "M": 10}
    elements, blocks = "", b""
    for number, (name, axes, given) in enumerate(images):
        pixels = np.ascontiguousarray(given)
        sizes, strides = (
            dict(zip(axes, pixels.shape, strict=True)),
            dict(zip(axes, pixels.strides, strict=True)),
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" '
            f'NameOfMeasuredQuantity="" Min="0" '
            f'Max="255" Unit="" LUTName="{colour}" IsLUTInverted="0" '
            f'BytesInc="{at * strides.get("C", 0)}" BitInc="0"/>'
            for at, colour in enumerate(["Green", "Red"][: sizes.pop("C", 1)])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{numbers[a]}" NumberOfElements="{n}" Origin="5e-7" Unit="m" '
            f'Length="{(n - 1) * (1e-8 if a == "λ" else 5e-7)}" BitInc="0" BytesInc="{strides[a]}"/>'
            for a, n in reversed(sizes.items())
        )
        block = f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="{block}"/><Children/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, pixels.nbytes, 0x2A, len(block))
        blocks += block.encode("utf-16-le") + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks
    )


def write_oif(path, pixels):
    """`pixels` are ZCYX with two channels, 0.25 µm wide and 1.5 µm deep."""
    folder = path.with_name(f"{path.name}.files")
    folder.mkdir()
    for z, c in np.ndindex(pixels.shape[:2]):
        tifffile.imwrite(folder / f"s_C{c + 1:03}Z{z + 1:03}.tif", pixels[z, c], metadata=None)
    settings = (
        f'[Axis 3 Parameters Common]\nAxisCode="Z"\nInterval=1500\nMaxSize={len(pixels)}\nPixUnit="nm"\n'
        '[Channel 1 Parameters]\nCH Name="CH1"\nDyeName="DAPI"\n'
        '[Channel 2 Parameters]\nCH Name="TD1"\nDyeName="None"\n'
        '[ProfileSaveInfo]\nName="a"\nVersion="2"\n[Reference Image Parameter]\n'
        'HeightConvertValue=0.25\nHeightUnit="um"\nWidthConvertValue=0.25\nWidthUnit="um"\n'
    )
    path.write_bytes(b"\xff\xfe" + settings.replace("\n", "\r\n").encode("utf-16-le"))


def write_lsm(path, pixels):
    """`pixels` are PZCYX with three channels, 0.25 µm wide and 2 µm deep. A thumbnail follows each plane."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 0x0400494C, info.nbytes
    for name, size in zip(("P", "Z", "Channels", "Y", "X", "Time"), (*pixels.shape, 1), strict=True):
        info[f"Dimension{name}"] = size
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = 0.25e-6, 0.25e-6, 2e-6
    tags, planar = (
        [(34412, "B", info.nbytes, info.tobytes(), True)],
        {"planarconfig": "separate", "metadata": None},
    )
    with tifffile.TiffWriter(path) as writer:
        for plane in pixels.reshape(-1, *pixels.shape[2:]):
            writer.write(plane, photometric="minisblack", extratags=tags, **planar)
            writer.write(np.zeros((3, 8, 8), "u1"), photometric="rgb", subfiletype=1, **planar)
            tags = []


def write_micro_manager(path, planes, summary):
    """`planes` go by (channel, slice, frame, position). Each lies 162 bytes after its 13 tags begin."""
    text, note = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode(), b'{"PixelSizeUm": 0.65}\0'
    text += b" " * (len(text) % 2)
    content, index = bytearray(40) + text, b""
    for count, (place, plane) in enumerate(planes.items(), 1):
        start, (height, width) = len(content), plane.shape
        after = start + 162 + plane.nbytes
        shorts = {
            256: width,
            257: height,
            258: 16,
            259: 1,
            262: 1,
            274: 1,
            277: 1,
            278: height,
            284: 1,
            296: 1,
        }
        tags = [(code, 3, 1, value) for code, value in shorts.items()]
        tags += [(273, 4, 1, start + 162), (279, 4, 1, plane.nbytes), (51123, 2, len(note), after)]
        content += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags))
        content += struct.pack("<I", (after + len(note)) * (count < len(planes))) + plane.tobytes() + note
        index += struct.pack("<5I", *place, start)
    offsets = (40 + len(text), 54773648, len(content), 0, 0, 0, 0, 2355492, len(text))
    content[:40] = b"II*\0" + struct.pack("<9I", *offsets)
    path.write_bytes(content + struct.pack("<II", 3453623, len(planes)) + index)


def write_ome_set(folder, pixels, holder=None):
    """One ZYX image with a file for each plane. Its metadata is in every file, or only in `holder`."""
    names = [f"z{z}.ome.tif" for z in range(len(pixels))]
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    sizes = " ".join(f'Size{a}="{n}"' for a, n in zip("TCZYX", (1, 1, *pixels.shape), strict=True))
    image = (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="{pixels.dtype}" {sizes} '
        f'PhysicalSizeX="0.5"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image>'
    )

    def xml(uuid, body):
        schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{body}</OME>'

    if holder and holder not in names:
        (folder / holder).write_text(xml("c", image))
    for z, name in enumerate(names):
        body = image if holder in (None, name) else f'<BinaryOnly MetadataFile="{holder}" UUID="urn:uuid:c"/>'
        tifffile.imwrite(folder / name, pixels[z], description=xml(z, body), metadata=None)


def write_ndpi(path, pages):
    """`pages` pair a magnification, which is negative for the macro, with RGB pixels. 40,000 make a cm."""
    content, link = bytearray(b"II*\0" + bytes(8)), 4
    for magnification, pixels in pages:
        jpeg, values = imagecodecs.jpeg8_encode(pixels, level=100, subsampling="444"), len(content)
        content += struct.pack("<3H2I", 8, 8, 8, 40000, 1) + b"Hamamatsu\0" + jpeg + bytes(len(jpeg) % 2)
        height, width, _ = pixels.shape
        longs = {256: width, 257: height, 273: values + 24, 278: height, 279: len(jpeg), 65420: 1}
        tags = [(code, 4, 1, value) for code, value in longs.items()]
        tags += [(code, 3, 1, value) for code, value in {259: 7, 262: 6, 277: 3, 296: 3}.items()]
        tags += [
            (258, 3, 3, values),
            (282, 5, 1, values + 6),
            (283, 5, 1, values + 6),
            (271, 2, 10, values + 14),
        ]
        tags.append((65421, 11, 1, int(np.float32(magnification).view("u4"))))
        struct.pack_into("<Q", content, link, len(content))
        content += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags))
        # The link to the next page has 64 bits, and the high half of each tag's value follows it.
        link = len(content)
        content += bytes(8 + 4 * len(tags))
    path.write_bytes(content)


def _elements(tag, **fields):
    return f"<{tag}>{''.join(f'<{name}>{value}</{name}>' for name, value in fields.items())}</{tag}>"


def _shots(image):
    """A row for each pixel, in the order of the laser: x, y, z and the channels."""
    y, x = np.indices(image.shape[1:]).reshape(2, -1)
    return np.column_stack([x, y, x, image.reshape(len(image), -1).T]).astype("<f4")


def write_mcd(path, regions, markers):
    """`regions` has each one's name, its CYX pixels and the rows that were planned. `markers` is by metal."""
    body, xml = bytes(64), _elements("Slide", ID=0) + _elements("Panorama", ID=1, SlideID=0, Type="Default")
    for number, (name, image, rows) in enumerate(regions, 1):
        start, body = len(body), body + _shots(image).tobytes()
        xml += _elements("AcquisitionROI", ID=number, PanoramaID=1) + _elements(
            "Acquisition",
            ID=number,
            Description=name,
            AcquisitionROIID=number,
            DataStartOffset=start,
            DataEndOffset=len(body),
            ValueBytes=4,
            MaxX=image.shape[2],
            MaxY=rows,
            AblationDistanceBetweenShotsX=2,
            AblationDistanceBetweenShotsY=2,
        )
        for at, (metal, marker) in enumerate([*zip("XYZ", "XYZ", strict=True), *markers.items()]):
            own = {"ChannelName": metal, "OrderNumber": at, "AcquisitionID": number, "ChannelLabel": marker}
            xml += _elements("AcquisitionChannel", ID=100 * number + at, **own)
    path.write_bytes(body + f'<MCDSchema xmlns="urn:mcd">{xml}</MCDSchema>'.encode("utf-16-le"))


def write_imc_text(path, image, columns):
    heading = "\t".join(["Start_push", "End_push", "Pushes_duration", "X", "Y", "Z", *columns])
    np.savetxt(path, np.pad(_shots(image), ((0, 0), (3, 0))), "%g", "\t", header=heading, comments="")


def write_envi(path, cube, interleave="bsq", **more):
    """`cube` is CYX, in the byte order to be written."""
    order = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave.lower()]
    path.with_suffix(".raw").write_bytes(bytes(7) + cube.transpose(order).tobytes())
    header = dict(zip(("bands", "lines", "samples"), cube.shape, strict=True))
    header |= {"header offset": 7, "interleave": interleave, "byte order": int(cube.dtype.byteorder == ">")}
    header |= {"data type": {"h": 2, "f": 4, "H": 12}[cube.dtype.char]}
    lines = (f"{name.replace('_', ' ')} = {value}\n" for name, value in (header | more).items())
    path.write_text("ENVI\n" + "".join(lines))
