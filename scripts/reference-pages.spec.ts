import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { referencePages } from "./reference-pages.ts";

const read = (path) => readFileSync(path, "utf8");

it("the reference pages are current; if not, run `make generate`", () => {
  for (const [path, text] of Object.entries(referencePages())) expect(read(path)).toBe(text);
});

it("every link in the manual leads to a file, and to a heading in it", () => {
  const anchorsOf = (path) =>
    Array.from(read(path).matchAll(/^#+ (.*)/gm), ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const links = globSync("**/*.md", { exclude: ["node_modules", "build", "dist"] }).flatMap((page) =>
    Array.from(read(page).matchAll(/\]\((?!https:)([^\s#)]*)(?:#([^\s)]+))?\)/g), ([, file, anchor]) => ({
      page,
      path: file ? join(dirname(page), file) : page,
      anchor,
    })),
  );
  expect(links.length).toBeGreaterThan(100);
  expect(
    links.filter(({ path, anchor }) => !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor))),
  ).toEqual([]);
});
