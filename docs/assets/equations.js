// Set the equations that pymdownx.arithmatex has marked. With no network KaTeX is absent, and they stay as TeX.
document$.subscribe(() => {
  if (typeof katex === "undefined") return;
  for (const element of document.querySelectorAll(".arithmatex")) {
    const tex = element.textContent.trim().slice(2, -2); // without the \( \) or \[ \] around it
    katex.render(tex, element, { displayMode: element.tagName === "DIV", throwOnError: false });
  }
});
