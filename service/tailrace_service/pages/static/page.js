// What every page does: draw its charts, open its dialogs, and keep up while something runs.

import "./session.js";
import { enliven, fetchPage, remember, updateLiveParts } from "./updates.js";

async function keepUp() {
  const address = document.querySelector("[data-address]")?.dataset.address ?? location.href;
  for (let mark; (mark = document.querySelector("[data-refresh]")); ) {
    await new Promise((resolve) => setTimeout(resolve, mark.dataset.refresh));
    const found = !document.hidden && (await fetchPage(address));
    if (!found) continue;
    if (!found.response.ok || found.response.redirected) {
      return location.replace(found.response.url); // deleted, or signed out
    }
    await updateLiveParts(found.page, "[data-live]:not(dialog *)");
  }
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset?.opens) document.getElementById(target.dataset.opens).showModal();
});
document.querySelector("dialog[data-open]")?.showModal();
remember(document);
enliven(document);
keepUp();
