"use strict";
// Text from the service goes into textContent only, so a job's name can never become markup.
const element = (id) => document.getElementById(id);
const slider = element("iteration");
const variable = element("variable");
const rows = new Map();
let chosen = null;
let drawn = { id: null, last: -1 };

async function call(path, method = "GET") {
  const headers = { Authorization: `Bearer ${sessionStorage.token ?? ""}` };
  const response = await fetch(path, { method, headers });
  if (response.ok) return response;
  throw Object.assign(new Error((await response.json()).detail), { status: response.status });
}

function complain(text) {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}

function fill(row, texts, first = 0) {
  texts.forEach((text, index) => {
    (row.cells[first + index] ?? row.insertCell()).textContent = text;
  });
}

function newRow(id) {
  const row = element("jobs").insertRow(0);
  fill(row, Array(7).fill(""));
  row.cells[0].append(Object.assign(document.createElement("a"), { href: "#", textContent: id }));
  const button = row.cells[6].appendChild(document.createElement("button"));
  button.onclick = () =>
    call(`jobs/${id}/${button.value}`, "POST").then(refresh, (error) => alert(error.message));
  row.onclick = (event) => {
    event.preventDefault();
    chosen = id;
    refresh();
  };
  rows.set(id, row);
  return row;
}

function showJobs(jobs) {
  element("no-jobs").hidden = jobs.length > 0;
  chosen ??= jobs.at(-1)?.id ?? null;
  for (const job of jobs) {
    const row = rows.get(job.id) ?? newRow(job.id);
    const objective = job.objective?.toExponential(4) ?? "";
    const state = job.verdict ? `${job.state}: ${job.verdict.grade}` : job.state;
    fill(row, [job.name, state, job.iteration ?? "", objective, job.message], 1);
    row.dataset.state = job.state;
    row.dataset.grade = job.verdict?.grade ?? "";
    row.classList.toggle("chosen", job.id === chosen);
    const button = row.querySelector("button");
    const stopped = ["failed", "cancelled"].includes(job.state);
    [button.value, button.textContent] = stopped ? ["resume", "Resume"] : ["cancel", "Cancel"];
    button.hidden = job.state === "done";
  }
}

function showWorkers(workers) {
  const gigabytes = (bytes) => (bytes / 1e9).toFixed(1);
  element("no-workers").hidden = workers.length > 0;
  element("workers").replaceChildren();
  for (const { address, status, threads, memory, memory_limit } of workers) {
    const used = `${gigabytes(memory)}${memory_limit ? ` of ${gigabytes(memory_limit)}` : ""} GB`;
    fill(element("workers").insertRow(), [address, status, threads, used]);
  }
}

// One request at a time for each picture; a slider in motion only changes what is wanted next.
async function load(image, path) {
  image.wanted = path;
  if (image.busy) return;
  image.busy = true;
  try {
    while (image.dataset.path !== image.wanted) {
      const next = image.wanted;
      const blob = await (await call(next)).blob();
      URL.revokeObjectURL(image.src);
      image.src = URL.createObjectURL(blob);
      image.dataset.path = next;
    }
  } catch (error) {
    drawn.last = -1; // try again at the next refresh
  } finally {
    image.busy = false;
  }
}

function showModel() {
  element("shown").textContent = `${slider.value} of ${slider.max}`;
  const other = variable.selectedIndex > 0 ? `&variable=${encodeURIComponent(variable.value)}` : "";
  return load(element("model"), `jobs/${drawn.id}/model.png?iteration=${slider.value}${other}`);
}

function showVariables(names) {
  element("choice").hidden = names.length < 2;
  if (String(names) === String([...variable.options].map((option) => option.value))) return;
  variable.replaceChildren(...names.map((name) => new Option(name)));
}

function showVerdict(verdict) {
  const box = element("verdict");
  const shown = JSON.stringify(verdict ?? null);
  if (box.shown === shown) return; // drawing it again would undo a selection of its text
  box.shown = shown;
  box.hidden = !verdict;
  if (!verdict) return;
  box.dataset.grade = verdict.grade;
  element("grade").textContent = `Verdict: ${verdict.grade}`;
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  element("reasons").replaceChildren(...verdict.reasons.map(item));
}

async function showDetail(job) {
  if (!job || job.iteration === null) return void (element("detail").hidden = true);
  showVerdict(job.verdict);
  if (drawn.id === job.id && drawn.last === job.iteration) return;
  const last = (await (await call(`jobs/${job.id}/history`)).json()).iteration.at(-1);
  showVariables(await (await call(`jobs/${job.id}/variables`)).json());
  const following = drawn.id !== job.id || slider.value === slider.max;
  drawn = { id: job.id, last };
  slider.max = last;
  if (following) slider.value = last;
  element("title").textContent = job.name || job.id;
  await Promise.all([showModel(), load(element("convergence"), `jobs/${job.id}/convergence.png?at=${last}`)]);
  element("detail").hidden = false;
}

async function refresh() {
  try {
    const [jobs, workers] = await Promise.all(["jobs", "workers"].map(async (path) => (await call(path)).json()));
    element("sign-in").hidden = true;
    document.querySelector("main").hidden = false;
    complain("");
    showJobs(jobs);
    showWorkers(workers);
    await showDetail(jobs.find((job) => job.id === chosen));
  } catch (error) {
    if (error.status === 401) {
      element("sign-in").hidden = false;
      complain(sessionStorage.token ? "That token is wrong." : "");
    } else if (error.status !== 409) {
      complain(`The service does not answer (${error.message}).`);
    }
  }
}

element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = element("token").value.trim();
  refresh();
};
slider.oninput = variable.onchange = showModel;

const given = new URLSearchParams(location.hash.slice(1) || location.search).get("token");
if (given) {
  sessionStorage.token = given;
  history.replaceState(null, "", location.pathname);
}
(async function poll() {
  await refresh();
  setTimeout(poll, 1000);
})();
