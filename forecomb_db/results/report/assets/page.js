// Draw the page.

data.opening.forEach((series, at) => {
  const place = byId(at ? `opening-chart-${at}` : "opening-chart");
  const own = typeof series === "string" ? drawn.get(series) : series;
  if (own) fanChart(place, own, 250, false);
});
if (data.accuracy.length) {
  const layer = (line) => ({
    kind: "line",
    label: `${line.method}, ${line.live ? "live" : "replayed"}`,
    style: `${line.ours ? "ours" : "rival"} ${line.live ? "" : "replayed"}`,
    dots: line.live,
    ...line,
  });
  chart(byId("accuracy-chart"), { title: "MASE by period", layers: data.accuracy.map(layer), height: 250, fromZero: true, format: number });
}
startGrid();
startDetail();
document.body.dataset.ready = "";
