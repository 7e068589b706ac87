from nftpetsc.cli.main import main

main()
