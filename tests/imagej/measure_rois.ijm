// Opens image.tif and labels.tif in the folder that is the argument, and visits each ROI of rois.zip on both.
folder = getArgument() + "/";
roiManager("Open", folder + "rois.zip");
for (file = 0; file < 2; file++) {
    names = newArray("image", "labels");
    open(folder + names[file] + ".tif");
    getPixelSize(unit, width, height);
    for (i = 0; i < roiManager("count"); i++) {
        roiManager("Select", i);
        getRawStatistics(pixels, mean, least, most);
        row = nResults;
        setResult("file", row, names[file]);
        setResult("name", row, Roi.getName());
        setResult("pixels", row, pixels);
        setResult("least", row, least);
        setResult("most", row, most);
        setResult("width", row, width);
    }
}
saveAs("Results", folder + "seen.csv");
close("*");
close("Results");
run("Quit");
