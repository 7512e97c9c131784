"""`python -m ssm_rs` is the `ssm-rs` command."""

from ssm_rs._cli import main

if __name__ == "__main__":
    main(prog_name="ssm-rs")
