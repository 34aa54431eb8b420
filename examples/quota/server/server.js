// Answers GET /N by hashing N times over. Its argument is the address to listen on.
const { createHash } = require("node:crypto");
const { createServer } = require("node:http");

const [host, port] = process.argv[2].split(":");

createServer((request, response) => {
  let digest = "";
  for (let rounds = parseInt(request.url.slice(1)); rounds > 0; rounds--) {
    digest = createHash("sha256").update(digest).digest("hex");
  }
  response.end(digest + "\n");
}).listen(port, host);
