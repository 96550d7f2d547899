name: napari-asplund
display_name: Asplund matching
visibility: public
categories: ["Annotation", "IO", "Image Processing", "Measurement", "Segmentation"]
contributions:
  commands:
    - id: napari-asplund.map
      title: Map Asplund's distance to a shape
      python_name: napari_asplund.plugin.map.panel:MapWidget
    - id: napari-asplund.colours
      title: Click colours, and get areas or cell types
      python_name: napari_asplund.plugin.colours.panel:ColoursWidget
    - id: napari-asplund.find
      title: Find objects like this one
      python_name: napari_asplund.plugin.find.panel.widget:SearchWidget
    - id: napari-asplund.explain
      title: Explain a match
      python_name: napari_asplund.plugin.explain.panel:ExplainWidget
    - id: napari-asplund.tissue
      title: Open the stained tissue sample
      python_name: napari_asplund.plugin.samples:tissue
    - id: napari-asplund.bricks
      title: Open the brick wall sample
      python_name: napari_asplund.plugin.samples:bricks
    - id: napari-asplund.balls
      title: Open the coloured balls sample
      python_name: napari_asplund.plugin.samples:balls
    - id: napari-asplund.cells
      title: Open the fluorescence sample
      python_name: napari_asplund.plugin.samples:cells
    - id: napari-asplund.markers
      title: Open the sample with eight markers
      python_name: napari_asplund.plugin.samples:markers
    - id: napari-asplund.read_probe
      title: Load a probe file
      python_name: napari_asplund.plugin.readers.saved_work:probe_reader
    - id: napari-asplund.read_palette
      title: Load a palette
      python_name: napari_asplund.plugin.readers.saved_work:palette_reader
    - id: napari-asplund.read_study
      title: Open a study
      python_name: napari_asplund.plugin.readers.saved_work:study_reader
    - id: napari-asplund.read_file
      title: Open a microscope's file
      python_name: napari_asplund.plugin.readers.images:file_reader
  readers:
    - command: napari-asplund.read_file
      filename_patterns:
        ["*.nd2", "*.czi", "*.lif", "*.oib", "*.oif", "*.lsm", "*.stk", "*.mrc", "*.mrcs", "*.map", "*.rec",
         "*.ccp4", "*.svs", "*.ndpi", "*.qptiff", "*.ome.tif", "*.ome.tiff", "*.ome.btf", "*.zarr",
         "*.mcd", "*.txt", "*.hdr"]
      accepts_directories: true
    - command: napari-asplund.read_study
      filename_patterns: ["*.asplund"]
      accepts_directories: false
    - command: napari-asplund.read_probe
      filename_patterns: ["*.probe.tif"]
      accepts_directories: false
    - command: napari-asplund.read_palette
      filename_patterns: ["*.palette.json"]
      accepts_directories: false
  widgets:
    - command: napari-asplund.map
      display_name: Asplund map
    - command: napari-asplund.colours
      display_name: Colours
    - command: napari-asplund.find
      display_name: Find objects
    - command: napari-asplund.explain
      display_name: Explain a match
  sample_data:
    - command: napari-asplund.tissue
      key: tissue
      display_name: Stained tissue
    - command: napari-asplund.bricks
      key: bricks
      display_name: Brick wall with drift and noise
    - command: napari-asplund.balls
      key: balls
      display_name: Coloured balls at two exposures
    - command: napari-asplund.cells
      key: cells
      display_name: Two kinds of fluorescent cell, bleaching
    - command: napari-asplund.markers
      key: markers
      display_name: Four cell types in eight channels
  menus:
    napari/layers/measure:
      - command: napari-asplund.map
      - command: napari-asplund.colours
      - command: napari-asplund.find
