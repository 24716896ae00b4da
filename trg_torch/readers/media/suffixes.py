"""The file names that are read as sound or as video."""

AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".flac", ".ogg", ".oga", ".opus", ".mp3", ".mp2", ".sph", ".voc"),
    *(".m4a", ".m4b", ".aac", ".wma", ".amr", ".3ga", ".ac3", ".mka", ".weba", ".wv", ".ape"),
}
# One file of many pictures, which Pillow reads.
STACK_SUFFIXES = {".tif", ".tiff"}
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm", ".ogv", ".wmv", ".asf", ".flv"),
    *(".mpg", ".mpeg", ".mts", ".m2ts", ".vob", ".mxf", ".dv", ".h264", ".mjpeg", ".y4m", ".gif"),
    *STACK_SUFFIXES,
}
