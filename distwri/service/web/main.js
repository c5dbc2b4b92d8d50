// The token, and which view the address asks for.
const POLL_MILLISECONDS = 1500;
const [main, problem, signIn] = ["main", "#problem", "#sign-in"].map((name) => document.querySelector(name));
let view = null;

function tell(text) {
  setText(problem, text);
  problem.hidden = !text;
}

function complain(error) {
  if (error.status === 401) return askForToken(sessionStorage.token ? "That token is wrong." : "");
  if (error.status === 404) main.hidden = true;
  tell(error.status ? `The service says: ${error.message}.` : `The service does not answer (${error.message}).`);
}

function askForToken(reason) {
  sessionStorage.removeItem("token");
  [signIn.hidden, main.hidden] = [false, true];
  tell(reason);
}

// Anything but printable ASCII cannot even be sent.
function takeToken(text) {
  if (!/^[ -~]+$/.test(text.trim())) {
    return askForToken("A token has no curly quotes or other special signs. Paste it again without them.");
  }
  sessionStorage.token = text.trim();
  signIn.hidden = true;
}

const refresh = oneAtATime(async () => {
  const asked = view;
  if (!signIn.hidden) return;
  try {
    await asked.refresh();
    if (asked !== view) return;
    main.hidden = false;
    tell("");
  } catch (error) {
    if (asked === view) complain(error);
  }
});

function route() {
  const [, kind, ...ids] = location.hash.split("/").map(encodeURIComponent);
  view?.close();
  if (kind === "job" && ids.length === 1) view = new JobView(ids[0]);
  else view = kind === "compare" && ids.length === 2 ? new CompareView(ids) : new ListView();
  main.replaceChildren(view.element);
  main.hidden = !sessionStorage.token;
  scrollTo(0, 0);
  refresh();
}

signIn.onsubmit = (event) => {
  event.preventDefault();
  const field = document.getElementById("token");
  takeToken(field.value);
  field.value = "";
  route();
};

const given = new URLSearchParams(location.hash.slice(1) || location.search).get("token");
if (given) history.replaceState(null, "", location.pathname);
if (given ?? sessionStorage.token) takeToken(given ?? sessionStorage.token);
addEventListener("hashchange", route);
route();
setInterval(() => document.hidden || refresh(), POLL_MILLISECONDS);
