// Marks what a phone must set differently, and what no line may break. The rules are in book.css.
addEventListener("DOMContentLoaded", () => {
  "use strict";

  const article = document.querySelector("article");
  if (!article) return;

  // Columns of words would be one word wide. So their rows stack, and each cell names its column.
  for (const table of article.querySelectorAll("table.table:has(thead):not(:has(.text-right))")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent.trim());
    const cells = [...table.querySelectorAll("tbody td")];
    const wordy = cells.some((cell) => cell.textContent.length > 50);
    const longName = cells.some((cell) => !cell.cellIndex && /\w{17}/.test(cell.textContent));
    if (headings.length + wordy + longName < 4) continue; // Either takes the room of a column.
    table.classList.add("stacks");
    for (const cell of cells) {
      if (cell.textContent.trim()) cell.dataset.column = headings[cell.cellIndex];
    }
  }

  // Printed sentences wrap. Printed columns would lose their order, so they scroll.
  for (const printed of article.querySelectorAll(".output.stream pre")) {
    printed.classList.toggle("columns", /\S {3,}\S/.test(printed.textContent));
  }

  function keepWhole(range) {
    const whole = document.createElement("span");
    whole.className = "whole";
    range.surroundContents(whole);
  }

  // A browser may break a line on either side of a formula, and so strand a bracket or a comma.
  for (const formula of article.querySelectorAll("span.math")) {
    const [before, after] = [formula.previousSibling, formula.nextSibling];
    const opens = before?.data?.endsWith("(");
    const closes = after?.data?.match(/^[,.;:?)]+/);
    if (!opens && !closes) continue;
    const range = new Range();
    range.selectNode(formula);
    if (opens) range.setStart(before, before.length - 1);
    if (closes) range.setEnd(after, closes[0].length);
    keepWhole(range);
  }

  // A link such as "Exercise 6.1" keeps its number beside it.
  for (const link of article.querySelectorAll("a.reference")) {
    if (/^\w+ \d+\.\d+$/.test(link.textContent)) link.classList.add("whole");
  }

  // A kind of couple, such as CH-CW, and a span of years do not break at the hyphen.
  const label = /\b(?:(?:U|C[HW]?)-(?:U|C[HW]?)|\d{4}[-–]\d{2,4})\b/;
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    const match = label.exec(text.data);
    if (!match || text.parentElement.closest("pre, script, style, svg, .math, .whole")) continue;
    const range = new Range();
    range.setStart(text, match.index);
    range.setEnd(text, match.index + match[0].length);
    keepWhole(range);
  }
});
