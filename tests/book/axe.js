// Runs axe-core on an open page, and spares it from judging the same thing many times.
async () => {
  const RULES_OF_COLOUR = ["color-contrast", "link-in-text-block"];
  const GRAVE = ["serious", "critical"];
  // What decides a text's contrast, and whether it can be seen.
  const PAINT = [
    ...["color", "-webkit-text-fill-color", "text-shadow", "font-size", "font-weight", "opacity"],
    ...["background-color", "background-image", "mix-blend-mode", "position", "clip", "visibility"],
  ];
  const all = (selector) => [...document.querySelectorAll(selector)];

  // The element with the most letters of its own: axe passes over punctuation and single letters.
  function wordiest(elements) {
    const letters = (element) => ownText(element).replace(/\W/g, "").length;
    return elements.reduce((best, element) => (letters(element) > letters(best) ? element : best));
  }

  function ownText(element) {
    const texts = [...element.childNodes].filter((node) => node.nodeType == Node.TEXT_NODE);
    return texts.map((node) => node.data).join("").trim();
  }

  // Takes out what would use most of axe's time, and returns a function that puts it back. A chart
  // is one labelled image, MathJax's glyphs are hidden from screen readers, and in a block of code
  // one keyword is like the next.
  function thinOut() {
    const [pictures, blocks] = [all("svg.marks, mjx-math"), all(".highlight pre")];
    const parts = [...pictures, ...blocks].map((whole) => [whole, [...whole.childNodes]]);
    pictures.forEach((picture) => picture.replaceChildren());
    for (const block of blocks) {
      const tokens = [...block.children].filter((token) => !token.childElementCount);
      for (const alike of Map.groupBy(tokens, (token) => token.cloneNode().outerHTML).values()) {
        const kept = wordiest(alike);
        alike.forEach((token) => token == kept || token.remove());
      }
    }
    return () => parts.forEach(([whole, children]) => whole.replaceChildren(...children));
  }

  // Two texts have the same contrast if they and all that holds them are painted alike, and if
  // they meet the same floating boxes. Of each such kind, mark the first text and the wordiest.
  function markTextsToJudge() {
    const [numbers, texts, floating] = [new Map(), [], []];
    (function visit(element, outer) {
      if (!element.checkVisibility() && getComputedStyle(element).display != "contents") return;
      const style = getComputedStyle(element);
      const look = [outer, element.tagName, ...PAINT.map((name) => style.getPropertyValue(name))].join();
      if (!numbers.has(look)) numbers.set(look, numbers.size);
      if (ownText(element) || "value" in element) texts.push({ element, look: numbers.get(look) });
      if (style.position == "absolute" && style.backgroundColor != "rgba(0, 0, 0, 0)") {
        floating.push(element.getBoundingClientRect());
      }
      for (const child of element.children) visit(child, numbers.get(look));
    })(document.body);

    const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const kinds = Map.groupBy(texts, ({ element, look }) =>
      [look, ...floating.map((box) => meet(box, element.getBoundingClientRect()))].join(),
    );
    all("[data-judge]").forEach((element) => element.removeAttribute("data-judge"));
    for (const kind of kinds.values()) {
      const alike = kind.map(({ element }) => element);
      for (const element of [alike[0], wordiest(alike)]) element.toggleAttribute("data-judge", true);
    }
  }

  // Only grave findings are reported, so the rules that cannot give one need not run.
  const mild = axe._audit.rules.filter(({ impact }) => impact && !GRAVE.includes(impact));
  const rules = mild.map(({ id }) => ({ id, enabled: false }));
  axe.configure({ rules: [...rules, { id: "color-contrast", selector: "[data-judge]" }] });

  // A colour that is still fading in would be judged halfway.
  document.head.insertAdjacentHTML("beforeend", "<style>* {transition: none !important}</style>");
  const [problems, putBack] = [[], thinOut()];
  for (const [theme, options] of [["light", {}], ["dark", { runOnly: RULES_OF_COLOUR }]]) {
    document.documentElement.dataset.theme = theme;
    markTextsToJudge();
    const found = await axe.run({ ...options, preload: false, resultTypes: ["violations"], selectors: false });
    for (const { id, impact, nodes } of found.violations) {
      if (GRAVE.includes(impact)) problems.push(`${theme} theme, ${id}: ${nodes[0].html.slice(0, 150)}`);
    }
  }
  document.documentElement.dataset.theme = "light";
  putBack();
  return problems;
}
