// What the stacks of each program in test/workloads/stacks must look like.
import type { Language } from "../../stream/stack-frames.ts";
import { workload } from "../support/paths.ts";

export interface Shop {
  command: string[];
  language: Language;
  /** The file in test/workloads/stacks, if frames must have its name and lines. */
  source?: string;
  /** How the source spells a function that is given here in camel case. */
  spell: (name: string) => string;
  /** The whole name of a frame, from the source's spelling. */
  frameName: (spelt: string) => RegExp;
  sleeps?: boolean;
}

const asIs = (name: string): string => name;
const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const bare = (name: string): RegExp => new RegExp(`^${name}$`);

const c: Shop = { command: [workload("shop-c")], language: "native", spell: snakeCase, frameName: bare };

export const FIVE = {
  java: {
    command: [workload("jre/bin/java"), "-cp", workload("shop-classes"), "com.example.Shop"],
    language: "java",
    source: "Shop.java",
    spell: asIs,
    frameName: (name) => bare(`com\\.example\\.Shop\\.${name}`),
  },
  python: {
    command: ["/usr/bin/python3", workload("shop.py")],
    language: "python",
    source: "shop.py",
    spell: snakeCase,
    frameName: bare,
  },
  node: {
    command: [process.execPath, workload("shop.cjs")],
    language: "javascript",
    source: "shop.cjs",
    spell: asIs,
    frameName: bare,
  },
  go: {
    command: [workload("shop-go")],
    language: "go",
    source: "shop.go",
    spell: asIs,
    frameName: (name) => bare(`main\\.${name}`),
  },
  c,
} satisfies Record<string, Shop>;

/** The same program under another build of its runtime, or from another compiler. */
export const runBy = (shop: Shop, ...program: string[]): Shop => ({
  ...shop,
  command: [...program, ...shop.command.slice(1)],
});

export const withArgument = (shop: Shop, argument: string): Shop => ({
  ...shop,
  command: [...shop.command, argument],
});

export const MUSL_C = runBy(c, workload("shop-musl"));

const CXX_NAMES: Record<string, string> = {
  main: "main",
  serve: "shop::serve",
  spend: "(long )?shop::spend<long>",
};

export const CXX: Shop = {
  ...runBy(c, workload("shop-cxx")),
  spell: asIs,
  frameName: (name) => bare(`${CXX_NAMES[name] ?? `shop::Till::${name}`}(\\([a-z, ]*\\))?`),
};

export const RUST: Shop = {
  ...runBy(c, workload("shop-rust")),
  frameName: (name) => bare(name.includes("_") ? `shop::Till::${name}` : `shop::${name}`),
};

export const FORKING = withArgument(FIVE.python, "fork");

export const SLEEPERS: Record<string, Shop> = {
  java: { ...withArgument(FIVE.java, "sleep"), sleeps: true },
  python: { ...withArgument(FIVE.python, "sleep"), sleeps: true },
};
