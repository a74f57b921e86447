"""Draw each guide's picture again: the last figure that its snippets make."""

import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
from make_images import save

if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in sorted((Path(__file__).parent / "guides").glob("*.md")):
        namespace = {}
        for code in re.findall(r"(?s)```python\n(.*?)```", page.read_text(encoding="utf-8")):
            exec(code, namespace)
        save(f"guide-{page.stem}", SimpleNamespace(figure_=plt.gcf()))
        plt.close("all")
