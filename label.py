from trg_torch.commands.label import main

if __name__ == "__main__":
    main()
