// Draws the page's Vega-Lite charts at the width that the page has for them.
(function () {
  "use strict";

  const NARROW = 520; // Below this many pixels, panels stand one above another.
  const SMALLEST_PANEL = 60;
  const PIXELS_A_TICK = 70;
  const OPTIONS = { renderer: "svg", actions: false, mode: "vega-lite" };

  // The plotting areas of a chart: each is a single view or a stack of layers.
  function panels(spec) {
    const parts = spec.hconcat || spec.vconcat || spec.concat;
    if (parts) return parts.flatMap(panels);
    return spec.spec ? panels(spec.spec) : [spec];
  }

  function wrapColumns(spec, columns) {
    for (const part of spec.hconcat || spec.vconcat || spec.concat || []) wrapColumns(part, columns);
    const { encoding, facet } = spec;
    if (spec.hconcat) {
      spec.concat = spec.hconcat;
      delete spec.hconcat;
    } else if (facet?.column && !facet.row) {
      spec.facet = facet.column;
    } else if (encoding?.column && !encoding.row) {
      encoding.facet = encoding.column;
      delete encoding.column;
    }
    if (encoding?.facet) encoding.facet.columns = columns;
    else if (spec.concat || spec.facet?.field || Array.isArray(spec.repeat)) spec.columns = columns;
  }

  function lastingWidth(panel, available) {
    const width = panel.width ?? panel.layer?.find((layer) => layer.width)?.width;
    return typeof width === "number" ? width : available;
  }

  function setWidth(panel, width) {
    const clear = (view) => {
      delete view.width;
      (view.layer || []).forEach(clear);
    };
    clear(panel);
    panel.width = Math.max(SMALLEST_PANEL, Math.floor(width));
  }

  // Draws a chart off the page, which tells how much room its axes and legends take.
  async function sketch(spec) {
    const canvas = document.createElement("div");
    const { view, finalize } = await vegaEmbed(canvas, spec, OPTIONS);
    return { canvas, view, finalize, width: Number(canvas.querySelector("svg").getAttribute("width")) };
  }

  // Returns the first sketch that fits. Sketches take most of a page's time, so it makes few.
  async function fit(source, available) {
    const spec = JSON.parse(source);
    const config = (spec.config ??= {});
    config.background = "transparent";
    delete spec.autosize;
    if (available < NARROW) {
      wrapColumns(spec, 1);
      config.legend = { ...config.legend, labelLimit: available - 90 };
      config.axisYDiscrete = { ...config.axisYDiscrete, labelLimit: available / 2.4 };
    }
    const areas = panels(spec);
    const wanted = areas.map((panel) => lastingWidth(panel, available));
    let latest = null;
    async function resize(share) {
      areas.forEach((panel, i) => setWidth(panel, wanted[i] * share));
      const tickCount = Math.max(3, Math.round(areas[0].width / PIXELS_A_TICK));
      config.axisXQuantitative = { ...config.axisXQuantitative, tickCount };
      latest?.finalize();
      latest = await sketch(spec);
      return latest.width;
    }

    // The width is convex in the panels' share, so secant steps from above never overshoot.
    async function narrow() {
      let [before, share] = [{ share: 1, width: await resize(1) }, 0.97];
      for (let step = 0; step < 5 && before.width > available + 1; step++) {
        const width = await resize(share);
        const slope = (before.width - width) / (before.share - share);
        before = { share, width };
        if (slope <= 0) break;
        share -= (width - available) / slope + 0.002;
      }
    }

    await narrow();
    if (latest.width <= available + 1) return latest;

    // With the smallest panels, only a legend can still be too wide.
    for (const columns of [4, 3, 2, 1]) {
      if ((await resize(0)) <= available) break;
      config.legend = { ...config.legend, columns };
    }
    await narrow();
    return latest;
  }

  function watch(chart) {
    const source = chart.querySelector("script").textContent;
    let canvas = chart.appendChild(document.createElement("div"));
    let drawnAt = 0;
    let drawn = null;
    let queue = document.fonts.load("13px 'Source Sans Pro'"); // Labels are measured in it.

    async function draw() {
      const available = Math.floor(chart.clientWidth);
      if (!available || Math.abs(available - drawnAt) < 20) return; // Folded away, or no change.
      drawnAt = available;
      if (drawn) chart.dataset.state = "redrawing";
      const fitted = await fit(source, available);
      // The sliders and menus keep their settings when the chart is drawn anew.
      const names = [...canvas.querySelectorAll(".vega-bind [name]")].map((control) => control.name);
      const settings = names.map((name) => [name, drawn.view.signal(name)]);
      drawn?.finalize();
      drawn = fitted;
      canvas.replaceWith(drawn.canvas);
      canvas = drawn.canvas;
      for (const [name, value] of settings) drawn.view.signal(name, value);
      await drawn.view.runAsync();
      // The picture is one image to a screen reader; its sliders stay within reach.
      const picture = canvas.querySelector("svg");
      picture.setAttribute("role", "img");
      picture.setAttribute("aria-label", chart.dataset.alt);
      for (const name of ["role", "aria-label", "aria-roledescription"]) canvas.removeAttribute(name);
      chart.dataset.state = "drawn";
    }

    new ResizeObserver(() => {
      queue = queue.then(draw).catch((error) => {
        chart.dataset.state = "failed";
        canvas.textContent = chart.dataset.alt;
        console.error(error);
      });
    }).observe(chart);
  }

  document.querySelectorAll("div.chart").forEach(watch);
})();
