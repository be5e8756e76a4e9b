"""Where the descent works: canvases, strips, and the windows of pictures, volumes and regions."""
