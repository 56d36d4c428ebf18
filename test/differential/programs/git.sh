# git: commits, a rename, a repack, a local clone with hard links, and a clone from its daemon.
export GIT_CONFIG_NOSYSTEM=1 GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@shop.example

work() {
  git init --quiet --initial-branch main site
  git -C site add .
  git -C site commit --quiet --message "Add the site"
  git -C site mv index.html home.html
  git -C site commit --quiet --message "Rename the first page"
  git -C site gc --quiet
  git clone --quiet site linked
  serve "$(git --exec-path)/git-daemon" --verbose --export-all --listen=127.0.0.1 "--base-path=$PWD"
  await_port 9418
  git clone --quiet git://127.0.0.1/site cloned
  until grep -q Disconnected server.log; do sleep 0.2; done
  hold 9418
  stop_server
}
