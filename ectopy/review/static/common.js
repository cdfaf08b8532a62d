// What both screens use. Text only ever enters the page as text nodes.

export const $ = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(child => child != null));
  return made;
}

export const clamp = (x, low, high) => Math.max(low, Math.min(high, x));

let fading;
export function toast(text, bad = false) {
  Object.assign($("toast"), {textContent: text, hidden: false, className: bad ? "bad" : ""});
  clearTimeout(fading);
  fading = setTimeout(() => $("toast").hidden = true, bad ? 8000 : 2500);
}

export async function request(path, body) {
  const sending = body && {
    method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body),
  };
  const response = await fetch(path, sending).catch(() => {
    throw new Error("ectopy review has stopped; start it again, and open its new address");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const json = async (path, body) => (await request(path, body)).json();
