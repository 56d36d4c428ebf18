// What the connection of a person's command shares with that person's terminal.
import { Signal } from "../base/signal.ts";
import { Patience } from "./patience.ts";

export const userPatience = new Patience(60_000);

/** Gives a sentence about a problem that does not stop the login. */
export const loginWarnings = new Signal<[message: string]>();
