// What book/pdf.py asks of the page that holds the whole book.
"use strict";

// Waits for the mathematics and the charts, then shrinks what is wider than the paper.
async function prepareForPaper() {
  await MathJax.startup.promise;
  while (document.querySelector("div.chart:not([data-state]), div.chart[data-state=redrawing]")) {
    await new Promise((done) => setTimeout(done, 200));
  }
  await document.fonts.ready;
  const failed = document.querySelector("div.chart[data-state=failed]");
  if (failed) throw new Error(`A chart could not be drawn: ${failed.dataset.alt}`);
  // Printing changes the page's width, and a live chart would be drawn anew. A copy stays as it is.
  for (const chart of document.querySelectorAll("div.chart")) chart.replaceWith(chart.cloneNode(true));

  // Paper cannot be clicked, so a link that names no number gives its page.
  for (const words of document.querySelectorAll(".chapter a[href^='#'] > .std-ref")) {
    const target = words.parentElement.getAttribute("href").slice(1);
    if (/\d$/.test(words.textContent) || !document.getElementById(target)) continue;
    const number = document.createElement("span");
    number.className = "page-number";
    number.dataset.target = target;
    words.after(" (page\u00a0", number, ")");
  }

  // A short cell of code stays on one page.
  for (const cell of document.querySelectorAll("div.cell_input, dl.py div.highlight")) {
    if (cell.textContent.trim().split("\n").length <= 12) cell.style.breakInside = "avoid";
  }

  // Every width is read before any is changed, so that the book is laid out only once.
  const wide = [...document.querySelectorAll("table, div.math mjx-math")].map((element) => {
    const room = element.parentElement.clientWidth;
    return [element, room / element.getBoundingClientRect().width];
  });
  for (const [element, share] of wide) if (share > 0 && share < 1) element.style.zoom = share;
}

function layOutAfresh() {
  document.body.style.display = "none";
  document.body.getBoundingClientRect(); // Measuring makes the browser drop the old layout now.
  document.body.style.display = "";
}

function fillPageNumbers(pages) {
  for (const number of document.querySelectorAll(".page-number")) {
    const page = pages[number.dataset.target];
    if (!page) throw new Error(`The PDF has no page for ${number.dataset.target}.`);
    number.textContent = page;
  }
}
