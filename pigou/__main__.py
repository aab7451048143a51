import gc

from pigou.cli import app


def main() -> None:
    # Imports and Pyomo models make many objects that last, and searching them for garbage is slow.
    gc.set_threshold(1_000_000)
    try:
        app(prog_name="pigou")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
