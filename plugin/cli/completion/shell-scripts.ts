// Each of these scripts asks `tracegadget __complete` for the candidates, and hands them to its shell.
import { TraceError } from "../../../base/error.ts";
import { unknownName } from "../../../base/suggest.ts";

const SCRIPTS = new Map([
  [
    "bash",
    `_tracegadget() {
  local line=\${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *" " ]] && words+=("")
  mapfile -t COMPREPLY < <("\${words[0]}" __complete "\${words[@]:1}" 2>/dev/null)
  local last=$((\${#COMPREPLY[@]} - 1))
  ((last >= 0)) || return
  local directive=\${COMPREPLY[last]#:} word=\${words[\${#words[@]} - 1]}
  unset "COMPREPLY[last]"
  # bash replaces only what follows the last = of a word.
  [[ $word == *=* ]] && COMPREPLY=("\${COMPREPLY[@]#"\${word%=*}="}")
  ((directive & 2)) && compopt -o nospace 2>/dev/null
  ((directive & 4)) && compopt +o default 2>/dev/null
  return 0
}
complete -o default -F _tracegadget tracegadget`,
  ],
  [
    "zsh",
    `_tracegadget() {
  local -a found=("\${(@f)$("\${words[1]}" __complete "\${(@)words[2,CURRENT]}" 2>/dev/null)}")
  local directive=\${found[-1]#:}
  shift -p found
  if ((directive & 2)); then compadd -S '' -a found; elif ((directive & 4)); then compadd -a found; else _files; fi
}
compdef _tracegadget tracegadget`,
  ],
  [
    "fish",
    `function __tracegadget
  set -l words (commandline -opc)
  set -l current (commandline -ct)
  set -l found ($words[1] __complete $words[2..] "$current" 2>/dev/null)
  if test "$found[-1]" = :0
    __fish_complete_path "$current"
  else
    string match -v -- ':*' $found
  end
end
complete -c tracegadget -f -a '(__tracegadget)'`,
  ],
]);

export function printShellScript(shell: string): void {
  const script = SCRIPTS.get(shell);
  if (!script) throw new TraceError("invalid", unknownName("shell", shell, [...SCRIPTS.keys()]));
  process.stdout.write(`${script}\n`);
}
