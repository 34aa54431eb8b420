// Keeps the page up to date: asks for it again, and puts in what has changed.
"use strict";

const period = 1000, patience = 6000; // milliseconds
let etag = "", heard = new Date();

// patch makes old like fresh. What is equal stays, and with it a selection or an open <details>.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const alike = old.nodeName === "DETAILS" || old.cloneNode().isEqualNode(fresh.cloneNode());
  if (!alike || old.nodeName === "svg" || old.childNodes.length !== fresh.childNodes.length) {
    old.replaceWith(fresh);
    return;
  }
  [...fresh.childNodes].forEach((child, i) => patch(old.childNodes[i], child));
}

function ask(url, headers) {
  return fetch(url, { headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
}

// refresh returns what is wrong, if anything is.
async function refresh() {
  const page = await ask("./", etag ? { "If-None-Match": etag } : {});
  if (page.status !== 304) {
    if (!page.ok) throw new Error(page.statusText);
    const fresh = new DOMParser().parseFromString(await page.text(), "text/html");
    patch(document.querySelector("main"), fresh.querySelector("main"));
    document.title = fresh.title;
    etag = page.headers.get("ETag");
  }
  heard = new Date();
  const health = await ask("healthz"), cause = (await health.text()).trim();
  return health.status === 503 ? `thetad is unhealthy: ${cause}. This page may be out of date.` : "";
}

async function poll() {
  if (!document.hidden) {
    const trouble = await refresh().catch(() =>
      `Lost contact with thetad. This page is as it was at ${heard.toLocaleTimeString()}, and will go on when thetad is back.`);
    const banner = document.getElementById("trouble");
    if (banner.textContent !== trouble) banner.textContent = trouble;
    banner.hidden = !trouble;
  }
  setTimeout(poll, period);
}

setTimeout(poll, period);
