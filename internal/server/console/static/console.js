// The pages work without this script. It adds the "/" key, and refreshes the
// elements marked data-live while keeping focus, selection and open details.
"use strict";

addEventListener("keydown", (event) => {
  const search = document.getElementById("q");
  if (search && event.key === "/" && !event.ctrlKey && !event.metaKey && !event.target.closest("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  }
});

// A notice is shown once, and not again at a reload.
const address = new URL(location);
if (address.searchParams.has("done")) {
  address.searchParams.delete("done");
  address.searchParams.delete("count");
  history.replaceState(null, "", address);
}

// Replacing an element between press and release would swallow the click.
let pressed = false;
addEventListener("pointerdown", () => (pressed = true));
for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(name, () => (pressed = false));

// The HTML that each region was last given, before the visitor opened or closed anything.
const shown = new Map([...document.querySelectorAll("[data-live]")].map((region) => [region, region.innerHTML]));

// twinOf finds the element that will stand for this one. Going by id and address,
// and never by position, the focus cannot land on another row or another action.
function twinOf(element, region, fresh) {
  if (element.id) return () => document.getElementById(element.id);
  const sameLinks = (root) => [...root.querySelectorAll("a")].filter((a) => a.getAttribute("href") === element.getAttribute("href"));
  const twin = sameLinks(fresh)[sameLinks(region).indexOf(element)];
  return () => twin;
}

function update(region, fresh) {
  const selection = getSelection();
  const html = fresh.innerHTML;
  if (html === shown.get(region) || pressed || (!selection.isCollapsed && selection.containsNode(region, true))) return;
  shown.set(region, html);

  const opened = new Map([...region.querySelectorAll("details")].map((details) => [details.id, details.open]));
  for (const details of fresh.querySelectorAll("details")) details.open = opened.get(details.id) ?? details.open;

  const focused = document.activeElement;
  const twin = focused !== region && region.contains(focused) && twinOf(focused, region, fresh);
  region.replaceChildren(...fresh.childNodes);
  if (twin) {
    region.tabIndex = -1;
    (twin() ?? region).focus({ preventScroll: true });
  }
}

// refresh returns what to tell the visitor.
async function refresh() {
  try {
    const response = await fetch(location.href, {
      headers: { "Console-Refresh": "1" }, redirect: "manual", signal: AbortSignal.timeout(10000),
    });
    if (response.type === "opaqueredirect") return "Signed out: reload to sign in";
    if (response.status === 404) return "It has been deleted";
    if (!response.ok) return "Out of date: the database does not answer";
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const region of shown.keys()) update(region, page.getElementById(region.id));
    return "Live";
  } catch {
    return "Out of date: the relay does not answer";
  }
}

async function keepLive(control) {
  const [status, button] = control.children;
  const say = (text) => {
    if (status.textContent !== text) status.textContent = text;
  };
  let stopped = false;
  button.addEventListener("click", () => {
    stopped = !stopped;
    button.textContent = stopped ? "Refresh again" : "Stop refreshing";
    say(stopped ? "This page is not refreshing" : "Live");
  });
  say("Live");
  control.hidden = false;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, control.dataset.seconds * 1000));
    if (stopped || document.hidden) continue;
    const result = await refresh();
    if (!stopped) say(result);
  }
}

const control = document.getElementById("live");
if (control) keepLive(control);
