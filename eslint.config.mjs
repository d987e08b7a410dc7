import { readdirSync, readFileSync } from "node:fs";
import js from "@eslint/js";
import globals from "globals";

const WEB = "biasmap/dashboards/report/web";
// These are older than the linter, and are not held to it.
const UNLINTED = `
  controls data die die-flatness die-sweeps dom download drift format histogram laws link main map
  map-dies model overview overview-detail plot plot-card round-charts trend trend-figure trend-marks
  twoport
`.trim().split(/\s+/);

// The report joins its scripts into one, so each sees what the others declare at their top level.
const folder = new URL(`${WEB}/`, import.meta.url);
const declared = readdirSync(folder)
  .filter((name) => name.endsWith(".js"))
  .flatMap((name) => [
    ...readFileSync(new URL(name, folder), "utf8").matchAll(
      /^(?:async )?(const|let|class|function\*?) ([\w$]+|[[{][^\]}]*)/gm,
    ),
  ])
  .flatMap(([, kind, names]) => names.match(/[\w$]+/g).map((name) => [name, kind === "let"]));

export default [
  { ignores: [".venv/", "biasmap-demo/", ...UNLINTED.map((name) => `${WEB}/${name}.js`)] },
  js.configs.recommended,
  { files: ["*.mjs"], languageOptions: { globals: globals.node } },
  {
    files: [`${WEB}/*.js`],
    languageOptions: {
      sourceType: "script",
      globals: { ...globals.browser, CATALOGUE: false, Plotly: false, ...Object.fromEntries(declared) },
    },
    rules: {
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-unused-vars": ["error", { vars: "local" }],
    },
  },
];
