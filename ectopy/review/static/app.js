// Which screen shows, the keys, and keeping up with the server.

import {$, toast} from "./common.js";
import * as list from "./list.js";
import * as recording from "./recording.js";

function route() {
  const index = +location.hash.slice(1) - 1, open = index in list.rows;
  $("list").hidden = open;
  $("recording").hidden = !open;
  document.title = open ? `${list.rows[index].name} – ectopy review` : "ectopy review";
  if (open) recording.open(index);
  else list.show(recording.close() ?? undefined);
}

async function poll() {
  try {
    await list.refresh();
    recording.refresh();
  } catch (error) {
    toast(error.message, true);
  }
  setTimeout(poll, list.rows.some(row => row.pending) ? 400 : 1500);
}

const help = () => $("keys").showModal();
const everywhere = {"?": help, "z": event => event.shiftKey ? recording.redo() : recording.undo()};

addEventListener("keydown", event => {
  const {target} = event, key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  if ($("keys").open || event.isComposing || event.altKey) return;
  if (target.matches("textarea, input:not([type=checkbox])")) {
    const leaves = key === "Escape" || key === "Enter" && !event.shiftKey;
    if (leaves || key === "ArrowDown" && target.type === "search") {
      event.preventDefault();
      target.blur();
    }
    return;
  }
  if ((event.ctrlKey || event.metaKey) && key !== "z") return;
  if (key === "Enter" && target.matches("a, button, summary")) return;
  const action = everywhere[key] ?? ($("list").hidden ? recording : list).keys[key];
  if (!action) return;
  event.preventDefault();
  action(event);
});
// After a click, Enter goes on with the work, and does not press the same button again.
addEventListener("mousedown", event => {
  if (!event.target.closest("button, summary, a")) return;
  event.preventDefault();
  document.activeElement.blur();
});
for (const button of document.querySelectorAll(".help")) button.onclick = help;
addEventListener("hashchange", route);

await poll();
route();
