import { defineConfig, type OxlintOverride } from "oxlint";
import { forbiddenImports } from "./scripts/floors.ts";

const floorRules = Array.from(
  forbiddenImports(),
  ([folder, starts]): OxlintOverride => ({
    files: [`${folder}/*.ts`],
    rules: {
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            {
              regex: `^(${starts.map((start) => start.replaceAll(".", "\\.")).join("|")})`,
              message: `${folder} may import only from the floors below it; see scripts/floors.ts.`,
            },
          ],
        },
      ],
    },
  }),
);

export default defineConfig({
  plugins: ["typescript", "unicorn", "oxc", "import", "vitest"],
  categories: { correctness: "error" },
  ignorePatterns: ["build", "dist"],
  rules: {
    complexity: ["error", 20],
    "max-depth": ["error", 4],
    "max-lines": ["error", { max: 350 }],
    "max-lines-per-function": ["error", { max: 80 }],
    "max-params": ["error", 5],
    eqeqeq: "error",
    // A circle of types ties files together for a reader, even though it vanishes at run time.
    "import/no-cycle": ["error", { ignoreTypes: false }],
    // The floors' rule does not see an `import("…")` that stands in a type, so that form is not allowed.
    "typescript/consistent-type-imports": ["error", { disallowTypeAnnotations: true }],
    "typescript/no-explicit-any": "error",
    "typescript/no-non-null-assertion": "error",
    "typescript/no-floating-promises": "error",
    "typescript/no-misused-promises": "error",
    "typescript/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    "vitest/expect-expect": ["error", { assertFunctionNames: ["expect", "expect*"] }],
  },
  overrides: [
    ...floorRules,
    { files: ["operator/**"], rules: { "typescript/no-misused-spread": "off" } },
    {
      files: ["**/*.spec.ts", "test/**"],
      rules: {
        "max-lines-per-function": "off",
        "typescript/require-array-sort-compare": "off",
        "typescript/restrict-template-expressions": "off",
        "unicorn/no-useless-spread": "off",
        "typescript/no-misused-spread": "off",
      },
    },
  ],
});
