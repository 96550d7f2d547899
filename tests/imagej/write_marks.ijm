// Marks the same places in the ways that ImageJ's users do. The argument is the folder to write to.
// On a plane they are (x, y) = (20, 10), (50, 30) and (12, 44).
folder = getArgument() + "/";
xs = newArray(20, 50, 12);
ys = newArray(10, 30, 44);

function plane(title) {
    newImage(title, "8-bit black", 64, 48, 1);
    for (i = 0; i < 3; i++) setPixel(xs[i], ys[i], 200);
}
function measure(name) {
    makeSelection("point", xs, ys);
    run("Measure");
    if (name != "") save_results(name);
}
function save_results(name) {
    saveAs("Results", folder + name);
    run("Clear Results");
}
function save_rois(name) {
    roiManager("Save", folder + name);
    roiManager("Reset");
}

run("Set Measurements...", "mean display redirect=None decimal=3");
plane("other.tif");
makePoint(5, 5);
run("Measure");
plane("plain.tif");
saveAs("Tiff", folder + "plain.tif");
measure("two-images.csv");
saveAs("Selection", folder + "points.roi");
run("Set Measurements...", "mean invert redirect=None decimal=3");
measure("inverted.csv");
run("Set Measurements...", "mean redirect=None decimal=3");

makeOval(16, 6, 9, 9);
roiManager("Add");
makeRectangle(47, 28, 7, 5);
roiManager("Add");
makePolygon(9, 43, 16, 43, 16, 46, 9, 46);
roiManager("Add");
save_rois("areas.zip");

makeSelection("point", Array.slice(xs, 0, 2), Array.slice(ys, 0, 2));
Roi.setName("live");
roiManager("Add");
makePoint(xs[2], ys[2]);
Roi.setName("dead");
roiManager("Add");
makeRectangle(2, 2, 60, 44);
roiManager("Add");
save_rois("named.zip");

plane("inverted.tif");
run("Properties...", "channels=1 slices=1 frames=1 unit=pixel pixel_width=1 pixel_height=1 voxel_depth=1 invert");
saveAs("Tiff", folder + "inverted.tif");
measure("inverted-in-file.csv");

plane("scaled.tif");
setVoxelSize(2, 2, 1, "um");
saveAs("Tiff", folder + "scaled.tif");
measure("scaled.csv");
run("Select None");
run("Find Maxima...", "prominence=10 output=List");
save_results("maxima.csv");

open(folder + "printed.tif");
measure("printed.csv");

// On a stack, the places lie on planes (z, t) = (2, 1), (1, 3) and (2, 4), counted from 1.
zs = newArray(2, 1, 2);
ts = newArray(1, 3, 4);
newImage("hyperstack.tif", "8-bit grayscale-mode", 64, 48, 2, 2, 4);
run("Set Measurements...", "mean stack redirect=None decimal=3");
for (i = 0; i < 3; i++) {
    Stack.setPosition(2, zs[i], ts[i]);
    makePoint(xs[i], ys[i]);
    Roi.setPosition(2, zs[i], ts[i]);
    roiManager("Add");
    run("Measure");
}
save_rois("hyperstack.zip");
save_results("hyperstack.csv");

newImage("movie.tif", "8-bit black", 64, 48, 4);
for (i = 0; i < 3; i++) {
    setSlice(ts[i]);
    makePoint(xs[i], ys[i]);
    roiManager("Add");
}
save_rois("movie.zip");
close("*");
close("Results");
run("Quit");
