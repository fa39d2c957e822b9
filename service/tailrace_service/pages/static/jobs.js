// The list of jobs: ticks are kept from one of its pages to the next, until they are compared.

import { DRAFTS } from "./session.js";

const SAVED = `${DRAFTS}ticks`;
const form = document.getElementById("listed");
const ticked = new Set(JSON.parse(sessionStorage.getItem(SAVED) ?? "[]"));

function show() {
  for (const box of form.elements) if (box.name === "job") box.checked = ticked.has(box.value);
}

form.addEventListener("change", ({ target }) => {
  ticked[target.checked ? "add" : "delete"](target.value);
  sessionStorage.setItem(SAVED, JSON.stringify([...ticked]));
});

form.addEventListener("formdata", ({ formData }) => {
  for (const id of ticked) if (!formData.getAll("job").includes(id)) formData.append("job", id);
  ticked.clear();
  sessionStorage.removeItem(SAVED);
});

new MutationObserver(show).observe(form, { childList: true });
addEventListener("pageshow", show);
show();
