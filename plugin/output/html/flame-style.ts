// The colours are Paul Tol's "light" scheme, which is made for black text and for colour-blind readers. There are more
// languages than colours, so the rarest add stripes. A comparison's red and blue stay apart for those readers too.
export const FLAME_STYLE = `
body { max-width: none; margin-bottom: 0 }
#tools { position: sticky; top: 0; z-index: 2; background: Canvas; padding: 6px 0; border-bottom: 1px solid var(--line) }
#tools p, #legend { display: flex; flex-wrap: wrap; gap: 4px 16px; align-items: center; margin: 4px 0 }
#legend { gap: 4px } #legend > * { padding: 1px 8px; font: inherit; border: 0; border-radius: 3px }
#search { width: 22em; max-width: 100% }
#flame { position: relative; margin: 6px 0 }
#flame button {
  position: absolute; height: 19px; padding: 0; border: 0; box-shadow: inset -1px 0 Canvas; scroll-margin: 110px 0;
  font: 12px/19px ui-monospace, monospace; text-align: left; text-indent: 3px; white-space: nowrap; overflow: hidden
}
button { cursor: pointer } button:disabled { cursor: default } [hidden] { display: none !important }
#flame button, #legend > * { color: #000; background-color: var(--fill); background-image: var(--stripes, none) }
.native { --fill: hsl(35 14% calc(86% - 4% * var(--shade, 0))) } .kernel { --fill: #ee8866 }
.python, .perl { --fill: #77aadd } .java, .erlang { --fill: #44bb99 } .javascript, .lua { --fill: #eedd88 }
.go { --fill: #99ddff } .ruby { --fill: #ffaabb } .php { --fill: #bbcc33 } .dotnet { --fill: #aaaa00 }
.perl, .erlang, .lua, .marker, .new, .gone { --stripes: repeating-linear-gradient(135deg, #fff6 0 3px, #fff0 3px 8px) }
.label, .marker { --fill: #8883 } #flame .label, #flame .marker, #legend .label, #legend .marker { color: CanvasText }
.same { --fill: #ddd } .more, .new { --fill: color-mix(in srgb, #f4664a calc(100% * var(--change, 1)), #ddd) }
.less, .gone { --fill: color-mix(in srgb, #4d9be6 calc(100% * var(--change, 1)), #ddd) }
#flame .above { font-style: italic; filter: saturate(.55) }
#flame button.found { background: #7b1fa2; color: #fff; filter: none } #flame .holds { border-bottom: 3px solid #a239d1 }
#flame button:hover, #flame button:focus-visible, #legend [aria-pressed=true] { outline: 2px solid CanvasText; outline-offset: -1px; z-index: 1 }
#details { position: sticky; bottom: 0; z-index: 2; background: Canvas; border-top: 1px solid var(--line); padding: 6px 0; min-height: 4.2em; overflow-wrap: anywhere; white-space: pre-line; pointer-events: none }
#details::first-line { font-weight: bold }
#functions { margin-bottom: 24px } #functions :is(td, th):nth-last-child(-n + 3) { text-align: left; overflow-wrap: anywhere }
#functions :is(td, th):first-child { text-align: right }
#functions button { font: inherit; color: LinkText; background: none; border: 0; padding: 0; text-align: left }
`;
