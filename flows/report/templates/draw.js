// Each plot is followed by its figure as JSON. A pause between plots lets the verdict show at once.
(async () => {
  for (const plot of document.querySelectorAll(".plot")) {
    await new Promise((resume) => setTimeout(resume));
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    await Plotly.newPlot(plot, data, layout, { responsive: true, displayModeBar: false });
  }
})();
