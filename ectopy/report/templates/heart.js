// The heart that the reader can turn. It shows only once it has been drawn.
(async () => {
  const byId = id => document.getElementById(id);
  const show = turnable => byId("turnable").hidden = !turnable;
  if (!document.createElement("canvas").getContext("webgl")) return;

  const scene = JSON.parse(byId("scene").textContent), plot = byId("heart");
  const xyz = ([x, y, z]) => ({x, y, z});
  const middle = values => (Math.min(...values) + Math.max(...values)) / 2;
  const camera = eye => ({eye: xyz(eye.map(x => 1.4 * x)), up: xyz([0, 0, 1])});
  const walls = scene.parts.map(([, [i, j, k], color], part) => ({
    type: "mesh3d", ...xyz(scene.points), i, j, k,
    ...(color ? {color, hoverinfo: "skip"} : {
      intensity: scene.held, colorscale: scene.scale, cmin: 0, cmax: 1, showscale: false,
      text: scene.region.map(number => scene.regions[number]), hoverinfo: "text",
    }),
    opacity: part === 0 && scene.deep ? 0.3 : 1,
    lighting: {ambient: 0.55, diffuse: 0.5, specular: 0.08, roughness: 0.6, fresnel: 0},
    lightposition: xyz([-300, 500, 1000]),
  }));
  const rings = Object.values(scene.valves).map(ring => ({
    type: "scatter3d", mode: "lines", ...xyz(ring), hoverinfo: "skip",
    line: {color: "#475467", width: 4},
  }));
  const label = (text, at, more) => ({
    text, ...xyz(at), bgcolor: "#ffffffcc", font: {size: 12}, showarrow: false, ...more,
  });
  const labels = [
    ...Object.entries(scene.valves).map(([name, ring]) =>
      label(`${name} valve`, ring.map(middle), {font: {size: 11, color: "#475467"}})),
    label("<b>origin</b>", scene.position, {showarrow: true, arrowhead: 6, ax: 0, ay: -70}),
  ];
  const control = (tag, properties, parent = byId("controls")) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const tick = (text, checked, change) => {
    const parent = control("label", {});
    control("input", {type: "checkbox", checked, onchange: e => change(e.target.checked)}, parent);
    parent.append(" " + text);
  };

  const hidden = {visible: false, showspikes: false};
  try {
    show(true);
    await Plotly.newPlot(plot, [...walls, ...rings], {
      margin: {l: 0, r: 0, t: 0, b: 0}, showlegend: false,
      scene: {
        xaxis: hidden, yaxis: hidden, zaxis: hidden, aspectmode: "data", dragmode: "orbit",
        camera: camera(scene.eyes[0][1]), annotations: labels.slice(-1),
      },
    }, {displayModeBar: false, responsive: true});
    if (!plot.querySelector("canvas") || plot.querySelector(".no-webgl")) return show(false);
  } catch {
    return show(false);
  }
  for (const [textContent, eye] of scene.eyes)
    control("button", {textContent, onclick: () => Plotly.relayout(plot, {"scene.camera": camera(eye)})});
  scene.parts.forEach(([name], k) =>
    tick(name, true, visible => Plotly.restyle(plot, {visible}, [k])));
  tick("Name the valves", false, all => Plotly.relayout(plot, {"scene.annotations": labels.slice(all ? 0 : -1)}));
})();
