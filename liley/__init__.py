"""The Liley model. The public API is `liley.model.model`, for use with `nftpetsc`."""
