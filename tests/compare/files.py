"""Small tables, and ways to read answers, for the tests of the commands."""

from pathlib import Path

FILES = {
    "old.csv": "id,city,price\n1,Oslo,1.50\n2,Rome,2\n3,Riga,3\ncustomer-4,Kyiv,4\n",
    "new.csv": "price,id,city\n2.0,2,Bern\n1.5,1,Oslo\n4.001,customer-4,Kyiv\n5,5,Lima\n",
    "town.csv": "id,town,price,note\n1,Oslo,1.5,x\n2,Rome,2,y\n3,Riga,3,z\ncustomer-4,Kyiv,4,\n",
}
KEY = ("--key", "id")


def write(**files):
    for name, text in files.items():
        Path(name if "." in name else f"{name}.csv").write_text(text, encoding="utf-8")


def counts(answer):
    assert answer["exact"]
    return answer["added"], answer["removed"], answer["changed"]


def keys(answer):
    return {(row["change"], *row["key"]) for row in answer["rows"]}
