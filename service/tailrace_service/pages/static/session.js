// Once a user has signed out, no tab keeps their drafts or goes on showing their pages.

const { session } = document.body.dataset; // empty unless someone is signed in
const tabs = new BroadcastChannel(`signed out of ${document.baseURI}`);

export const DRAFTS = `draft ${session} `; // how the keys of this session's drafts begin

for (const key of Object.keys(sessionStorage)) {
  if (key.startsWith("draft ") && !key.startsWith(DRAFTS)) sessionStorage.removeItem(key);
}

if (session) {
  tabs.onmessage = () => location.replace("sign-in");
  // Back can bring a whole page out of the browser's memory, without asking the service.
  addEventListener("pagehide", () => (document.body.hidden = true));
  addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
} else {
  tabs.postMessage("");
}
