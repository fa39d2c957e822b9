// The editor: the server does all the checking, and this shows the outcome as the job is typed.
//
// `draft` is the one copy of what has been typed. Every request sends it, and the form only shows
// it. It belongs to this entry in the browser's history, so a reload or Back finds it again, and a
// link to the same address does not.

import { DRAFTS } from "./session.js";
import { fetchPage, replaceContent, updateLiveParts } from "./updates.js";

const PAUSE = 350; // milliseconds without typing, before a check
const TYPE_AHEAD = 1000; // for which a menu goes on matching the letters that are typed
const NOT_SENT = "!"; // in place of the id of an upload
const form = document.getElementById("editor");
const unique = () => `${Date.now()} ${Math.random()}`;

if (!history.state?.draft) history.replaceState({ draft: unique() }, "");
const SAVED = DRAFTS + history.state.draft;
const shown = () => new URLSearchParams(new FormData(form));

let draft = shown();
let edits = 0;
let needsReshaping = false; // since a choice in the draft has other fields than the form
let isTypingAhead = false;
let timer;
let turn = Promise.resolve();

function save() {
  try {
    sessionStorage.setItem(SAVED, draft);
  } catch {
    // Storage is full or forbidden, so the draft will not survive a reload.
  }
}

function change(name, value) {
  draft.set(name, value);
  edits += 1;
  save();
  document.getElementById("outdated")?.removeAttribute("hidden");
}

// The editor as the server would show it after an action, or null.
async function ask(action) {
  const body = new URLSearchParams(draft);
  body.set("action", action);
  const found = await fetchPage("new", { method: "POST", body });
  const say = (text) => (document.getElementById("unanswered").textContent = text);
  say(found ? "" : `The service is not answering${action === "run" ? ", so the job was not sent" : ""}. Try again.`);
  if (!found) return null;
  if (found.page.getElementById("editor")) return found.page;
  if (found.response.redirected) {
    if (found.response.url.startsWith(new URL("jobs/", document.baseURI))) return leaveFor(found.response.url);
    location.assign(`sign-in?then=${encodeURIComponent(`/new${location.search}`)}`);
  }
  say((found.page.querySelector(".lead") ?? found.page.body).textContent);
  return null;
}

function leaveFor(address) {
  draft.set("key", unique()); // coming back starts another job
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
  draft.set("strict", "yes");
  (form.querySelector("[aria-invalid]") ?? document.getElementById("problems")).focus();
}

async function check() {
  if (needsReshaping) return reshape("check");
  const asked = edits;
  const page = await ask("check");
  if (page && asked === edits) showVerdicts(page);
}

async function actInPlace(action) {
  if (needsReshaping) await reshape("check");
  const asked = edits;
  const page = await ask(action);
  if (!page) return;
  showVerdicts(page);
  pointAtRefusal(page);
  if (action !== "preview" && action !== "plan") return;
  const previewed = document.getElementById("previewed");
  await replaceContent(previewed, page.getElementById("previewed"));
  if (asked !== edits) document.getElementById("outdated")?.removeAttribute("hidden");
  if (previewed.children.length) previewed.scrollIntoView({ block: "nearest" });
}

// Returns whether it was answered. It asks again if anything was typed meanwhile.
async function reshape(action) {
  const asked = edits;
  const page = await ask(action);
  if (!page) return false;
  if (asked !== edits) return reshape(action);
  const refused = page.querySelector("[data-refused]");
  const drawn = replaceContent(form, page.getElementById("editor"));
  [draft, needsReshaping] = [shown(), false];
  save();
  if (refused) pointAtRefusal(document);
  await drawn;
  return true;
}

async function upload({ files: [file], nextElementSibling: { name } }) {
  if (!file) return;
  document.getElementById("sent").textContent = `Sending ${file.name}…`;
  change(name, NOT_SENT);
  change(name.replace(/upload$/, "name"), file.name.slice(0, 200));
  let trouble = "the file is over 1 GiB, or the service is not answering.";
  try {
    const { id, detail } = await (await fetch("api/v1/uploads", { method: "POST", body: file })).json();
    if (id) change(name, id);
    trouble = id ? "" : (detail[0].message ?? detail);
  } catch {
    // The trouble is as it says.
  }
  needsReshaping = true;
  if (!(await reshape("check"))) document.getElementById("sent").textContent = "";
  if (trouble) document.getElementById("sent").prepend(`Not sent: ${trouble} `);
}

// One action at a time, and none once the job has been submitted.
function inTurn(work) {
  clearTimeout(timer);
  turn = turn.catch(console.error).then(() => form.inert || work());
  return turn;
}

// Nothing can be typed until the form shows the draft, or it would be typed into other values.
async function restore() {
  form.inert = true;
  while (!(await reshape("check"))) await new Promise((resolve) => setTimeout(resolve, 2000));
  form.inert = false;
}

form.addEventListener("keydown", ({ target, key }) => {
  isTypingAhead = target.matches("select") && key.length === 1;
});

form.addEventListener("input", ({ target }) => {
  if (target.type === "file") return inTurn(() => upload(target));
  change(target.name, target.value);
  const reshapes = target.matches("[data-reshapes]");
  needsReshaping ||= reshapes;
  clearTimeout(timer);
  timer = setTimeout(() => inTurn(check), reshapes ? TYPE_AHEAD * isTypingAhead : PAUSE);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const button = event.submitter;
  const action = button?.value ?? "check";
  button?.setAttribute("aria-busy", "true");
  const act = button?.matches("[data-reshapes]") ? reshape : actInPlace;
  inTurn(() => act(action)).finally(() => button?.removeAttribute("aria-busy"));
});

addEventListener("pageshow", ({ persisted }) => persisted && (form.inert = false));

const saved = sessionStorage.getItem(SAVED);
if (saved) {
  draft = new URLSearchParams(saved);
  turn = restore();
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
