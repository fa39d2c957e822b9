// The editor: the server does all the checking, and this shows the outcome as the job is typed.

import { DRAFTS } from "./session.js";
import { fetchPage, replaceContent, updateLiveParts } from "./updates.js";

const PAUSE = 350; // milliseconds without typing, before a check
const SAVED = DRAFTS + location.search;
const form = document.getElementById("editor");

let edits = 0;
let timer;
let turn = Promise.resolve();

const typed = () => new URLSearchParams(new FormData(form));

// The editor as the server would show it after an action, or null.
async function ask(action, body = typed()) {
  body.set("action", action);
  const found = await fetchPage("new", { method: "POST", body });
  if (!found) return null;
  if (found.page.getElementById("editor")) return found.page;
  if (found.response.redirected) {
    if (found.response.url.startsWith(new URL("jobs/", document.baseURI))) return leaveFor(found.response.url);
    location.assign(`sign-in?then=${encodeURIComponent(`/new${location.search}`)}`);
  }
  const reason = found.page.querySelector(".lead") ?? found.page.body;
  document.getElementById("problems").textContent = reason.textContent;
  return null;
}

function leaveFor(address) {
  form.elements.key.value = `${Date.now()} ${Math.random()}`; // coming back starts another job
  save();
  form.inert = true;
  location.assign(address);
  return null;
}

function showVerdicts(page) {
  updateLiveParts(page);
  for (const field of form.querySelectorAll(".field > :is(input, select, textarea)")) {
    const fresh = page.getElementById(field.id);
    for (const name of fresh ? ["aria-invalid", "placeholder"] : []) {
      if (fresh.hasAttribute(name)) field.setAttribute(name, fresh.getAttribute(name));
      else field.removeAttribute(name);
    }
    if (field.hasAttribute("aria-invalid")) unfold(field);
  }
}

function unfold(field) {
  for (let fold = field; (fold = fold.parentElement?.closest("details")); ) fold.open = true;
}

function pointAtRefusal(page) {
  if (!page.querySelector("[data-refused]")) return;
  form.elements.strict.value = "yes";
  (form.querySelector("[aria-invalid]") ?? document.getElementById("problems")).focus();
}

async function check() {
  const asked = edits;
  const page = await ask("check");
  if (page && asked === edits) showVerdicts(page);
}

async function actInPlace(action) {
  const page = await ask(action);
  if (!page) return;
  showVerdicts(page);
  pointAtRefusal(page);
  if (action !== "preview" && action !== "plan") return;
  const previewed = document.getElementById("previewed");
  await replaceContent(previewed, page.getElementById("previewed"));
  if (previewed.children.length) previewed.scrollIntoView({ block: "nearest" });
}

// Asks again if anything was typed meanwhile, which the new fields would otherwise wipe out.
async function reshape(action, body) {
  const asked = edits;
  const page = await ask(action, body);
  if (!page) return;
  if (asked !== edits) return reshape(action);
  const refused = page.querySelector("[data-refused]");
  await replaceContent(form, page.getElementById("editor"));
  if (refused) pointAtRefusal(document);
  if (body || edits) save();
}

async function upload({ files: [file], nextElementSibling: held }) {
  if (!file) return;
  const sent = document.getElementById("sent");
  sent.textContent = `Sending ${file.name}…`;
  held.value = "";
  try {
    const response = await fetch("api/v1/uploads", { method: "POST", body: file });
    const { id, detail } = await response.json();
    sent.textContent = id ? "" : `Not sent: ${detail[0].message ?? detail}`;
    held.value = id ?? "";
    form.elements[held.name.replace(/upload$/, "name")].value = file.name.slice(0, 200);
  } catch {
    sent.textContent = "Not sent: the file is over 1 GiB, or the service is not answering.";
  }
  save();
  await check();
}

function save() {
  try {
    sessionStorage.setItem(SAVED, typed());
  } catch {
    // Storage is full or forbidden, so the draft will not survive a reload.
  }
}

// One action at a time, and none once the job has been submitted.
function inTurn(work) {
  clearTimeout(timer);
  turn = turn.catch(console.error).then(() => form.inert || work());
  return turn;
}

form.addEventListener("input", ({ target }) => {
  edits += 1;
  save();
  clearTimeout(timer);
  if (target.type === "file") inTurn(() => upload(target));
  else if (target.matches("[data-reshapes]")) inTurn(() => reshape("check"));
  else timer = setTimeout(check, PAUSE);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const button = event.submitter;
  const action = button?.value ?? "check";
  button?.setAttribute("aria-busy", "true");
  const act = action === "form" || action === "yaml" ? reshape : actInPlace;
  inTurn(() => act(action)).finally(() => button?.removeAttribute("aria-busy"));
});

addEventListener("pageshow", () => (form.inert = false));

const draft = sessionStorage.getItem(SAVED);
const cameBack = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
if (draft && cameBack) {
  inTurn(() => reshape("check", new URLSearchParams(draft)));
} else {
  // On a slow line, a field can be filled in before this script has come.
  const options = (field) => [...(field.options ?? [])];
  const isChosen = (option, place) => option.selected && !option.defaultSelected && place > 0;
  for (const field of form.querySelectorAll("input, textarea, select")) {
    if (field.options ? options(field).some(isChosen) : field.value !== field.defaultValue) {
      field.dispatchEvent(new Event("input", { bubbles: true }));
    }
  }
}
