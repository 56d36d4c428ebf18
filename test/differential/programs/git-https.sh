# git, which uses GnuTLS on Debian, clones from nginx over HTTPS.
export GIT_CONFIG_NOSYSTEM=1 GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@shop.example
source "$here/programs/nginx.sh"

work() {
  git init --quiet --initial-branch main site
  git -C site add .
  git -C site commit --quiet --message "Add the site"
  git -C site update-server-info
  serve "$NGINX/sbin/nginx" -p "$PWD" -c nginx.conf -e stderr
  await_port 8443
  git -c http.sslCAInfo=cert.pem -c http.maxRequests=1 clone --quiet https://shop.example:8443/.git cloned
  stop_server QUIT
}
