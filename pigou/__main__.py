from pigou.cli import app

app(prog_name="pigou")
