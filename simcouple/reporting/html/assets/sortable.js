const PAGE = 25;
const box = document.getElementById("sortable");
const part = (selector) => box.querySelector(selector);

const bytes = Uint8Array.from(atob(box.dataset.rows), (letter) => letter.charCodeAt(0));
const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
const [header, rows] = await new Response(unpacked).json();
// A cell is a value, or a pair of its place in the order and its text.
const key = (cell) => (Array.isArray(cell) ? cell[0] : cell);
const text = (cell) => (Array.isArray(cell) ? cell[1] : cell) ?? "";
let shown = rows;
let first = 0;

function draw() {
  const body = part("tbody");
  body.replaceChildren();
  for (const row of shown.slice(first, first + PAGE)) {
    const line = body.insertRow();
    for (const cell of row) {
      const place = line.insertCell();
      place.textContent = place.title = text(cell);
    }
  }
  const last = Math.min(first + PAGE, shown.length);
  part("output").textContent = `${Math.min(first + 1, last)} to ${last} of ${shown.length}`;
  part("[name=back]").disabled = first === 0;
  part("[name=on]").disabled = last === shown.length;
}

function filter() {
  const wanted = part("input").value.toLowerCase();
  const matches = (row) => row.map(text).join("\n").toLowerCase().includes(wanted);
  shown = wanted ? rows.filter(matches) : rows;
  first = 0;
  draw();
}

// Empty cells come last in either direction.
function sort(title, column) {
  const sign = title.ariaSort === "ascending" ? -1 : 1;
  for (const other of title.parentNode.children) other.ariaSort = null;
  title.ariaSort = sign > 0 ? "ascending" : "descending";
  rows.sort((one, other) => {
    const [a, b] = [key(one[column]), key(other[column])];
    return (a === null) - (b === null) || sign * ((a > b) - (a < b));
  });
  filter();
}

const titles = part("thead").insertRow();
header.forEach((name, column) => {
  const title = titles.appendChild(document.createElement("th"));
  title.appendChild(document.createElement("button")).textContent = name;
  title.onclick = () => sort(title, column);
});
part("input").oninput = filter;
part("[name=back]").onclick = () => { first -= PAGE; draw(); };
part("[name=on]").onclick = () => { first += PAGE; draw(); };
draw();
