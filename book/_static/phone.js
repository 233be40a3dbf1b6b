// Marks what a narrow page must set differently. The rules themselves are in book.css.
addEventListener("DOMContentLoaded", () => {
  "use strict";

  const article = document.querySelector("article");
  if (!article) return;

  // Columns of words would be one word wide. So their rows stack, and each cell names its column.
  for (const table of article.querySelectorAll("table.table:has(thead):not(:has(.text-right))")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent.trim());
    const cells = [...table.querySelectorAll("tbody td")];
    const wordy = cells.some((cell) => cell.textContent.length > 60);
    if (headings.length < (wordy ? 3 : 4)) continue;
    table.classList.add("stacks");
    for (const cell of cells) {
      if (cell.textContent.trim()) cell.dataset.column = headings[cell.cellIndex];
    }
  }

  // Printed sentences wrap. Printed columns would lose their order, so they scroll.
  for (const printed of article.querySelectorAll(".output.stream pre")) {
    printed.classList.toggle("columns", /\S {3,}\S/.test(printed.textContent));
  }

  // A kind of couple, such as CH-CW, and a span of years do not break at the hyphen.
  const label = /\b(?:(?:U|C[HW]?)-(?:U|C[HW]?)|\d{4}-\d{2,4})\b/;
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    const match = label.exec(text.data);
    if (!match || text.parentElement.closest("pre, script, style, svg, .math, .whole")) continue;
    const [range, whole] = [new Range(), document.createElement("span")];
    whole.className = "whole";
    range.setStart(text, match.index);
    range.setEnd(text, match.index + match[0].length);
    range.surroundContents(whole);
  }
});
