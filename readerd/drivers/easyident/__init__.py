"""easyident FS-0012, FS-0081 and FS-0090 readers."""
