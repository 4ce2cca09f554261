// Package sys groups what knows nothing of DNS: batched UDP, the event loop, files,
// logs and the like.
//
// May import: nothing.
package sys
