package hsm

import (
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

var errTimeout = errors.New("it has not answered in time")

// helper is one run of the helper program.
type helper struct {
	client   *rpc.Client
	end      func()
	timedOut atomic.Bool
}

// helperPath prefers the helper that came with this program.
func helperPath() (string, error) {
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), Helper)); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath(Helper)
	if err != nil {
		return "", fmt.Errorf("the program %s is neither beside viewmerge nor on the PATH; install it", Helper)
	}
	return path, nil
}

// pipes are this side's ends.
type pipes struct {
	io.ReadCloser
	io.WriteCloser
}

func (p pipes) Close() error { return errors.Join(p.ReadCloser.Close(), p.WriteCloser.Close()) }

func startHelper() (*helper, error) {
	path, err := helperPath()
	if err != nil {
		return nil, err
	}
	theirRequests, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirRequests.Close()
	replies, theirReplies, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, requests.Close())
	}
	defer theirReplies.Close()
	ours := pipes{replies, requests}
	child := exec.Command(path) //nolint:gosec // our own helper
	child.ExtraFiles = []*os.File{theirRequests, theirReplies}
	if err := child.Start(); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	end := func() {
		_ = child.Process.Kill() // it may have ended
		_ = ours.Close()         // which fails the calls that wait
		go child.Wait()          //nolint:errcheck // a module that hangs in the kernel may never end
	}
	return &helper{client: rpc.NewClient(ours), end: sync.OnceFunc(end)}, nil
}

func call[Reply, Argument any](h *helper, method string, argument Argument, timeout time.Duration) (reply Reply, err error) {
	watchdog := time.AfterFunc(timeout, func() {
		h.timedOut.Store(true)
		h.end()
	})
	defer watchdog.Stop()
	err = h.client.Call(Service+"."+method, argument, &reply)
	switch {
	case err == nil || errors.As(err, new(rpc.ServerError)):
		return reply, err
	case h.timedOut.Load():
		return reply, errTimeout
	}
	return reply, fmt.Errorf("%s has ended", Helper)
}
