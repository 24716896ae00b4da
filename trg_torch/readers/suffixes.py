"""The formats that a file's ending names: those that are read, and those that are not."""

from pathlib import Path

AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".flac", ".ogg", ".oga", ".opus", ".mp3", ".mp2", ".sph", ".voc"),
    *(".m4a", ".m4b", ".aac", ".wma", ".amr", ".3ga", ".ac3", ".mka", ".weba", ".wv", ".ape"),
}
STACK_SUFFIXES = {".tif", ".tiff"}  # one file of many pictures, which Pillow reads
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm", ".ogv", ".wmv", ".asf", ".flv"),
    *(".mpg", ".mpeg", ".mts", ".m2ts", ".vob", ".mxf", ".dv", ".h264", ".mjpeg", ".y4m", ".gif"),
    *STACK_SUFFIXES,
}
IMAGE_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".webp", ".gif", ".pgm", ".ppm", ".pbm", ".pnm"),
    *STACK_SUFFIXES,
}
ARRAY_SUFFIXES = {".npy", ".npz", ".mat"}
ARROW_SUFFIXES = {".parquet", ".pq", ".feather"}
EDF_SUFFIXES, POSE_SUFFIXES = {".edf", ".bdf"}, {".h5", ".hdf5"}
SHEET_SUFFIXES = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
TEXT_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".log", ".asc", ".arff", ".lvm"}

_NOT_READ = {
    "Unpack it first": "an archive=gz zip bz2 xz 7z tar",
    "Save its arrays with numpy.savez": "a pickle=pt pth pkl pickle,NetCDF=nc,NWB=nwb,Axon's=abf",
    "Export it as EDF": "BrainVision's=vhdr vmrk eeg,EEGLAB's=set fdt,MNE's=fif,GDF=gdf,"
    "Neuroscan's=cnt,Spike2's=smr smrx,BIOPAC's=acq,XDF=xdf",
    "Export it as CSV": "SLEAP's project=slp,C3D=c3d,Garmin's FIT=fit,Axivity's=cwa,R's=rds rdata,"
    "ActiGraph's=gt3x agd,a ROS bag=bag mcap,LabVIEW's TDMS=tdms,SPSS's=sav,Stata's=dta,"
    "BORIS's project=boris,JAMS=jams,CLAN's CHAT=cha,Datavyu's=opf,Caltech's Bento=annot,"
    "JAABA's=jab,Sonic Visualiser's=svl,Transcriber's=trs,EXMARaLDA's=exb,ANVIL's=anvil",
    "Use File > Export > Labels, and export the sound": "Audacity's project=aup aup3",
}


def refuse_known_format(path: Path) -> None:
    for mend, formats in _NOT_READ.items():
        for name, suffixes in (entry.split("=") for entry in formats.split(",")):
            if path.suffix.lower()[1:] in suffixes.split():
                raise ValueError(f"{path} is not read: its format is {name}. {mend}.")
