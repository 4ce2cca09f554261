// Package control lets a command talk to a running daemon on the same host: viewmerge approve,
// viewmerge keys and the dry run of a reload. Only the daemon's user and root get an answer.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"viewmerge/internal/sys/textfile"
)

const (
	// controlDir keeps others from the socket from its first moment, whatever the umask.
	controlDir, socketName = "control", "socket"
	maxSocketPath          = 100
	maxClients             = 8
	maxRequestSize         = 2 * textfile.MaxSmallFile // a response to import, as JSON
	maxResponseSize        = 64 << 20
	ioTimeout              = 10 * time.Second
	acceptPause            = 100 * time.Millisecond
)

// ErrNoSocket is for a system that has no abstract sockets, and a daemon that has no directory.
var ErrNoSocket = errors.New("on this system, only a daemon with a state_dir has a socket")

// Socket is where one daemon listens.
type Socket struct {
	stateDir string
	// Without that, it is an abstract socket. Its name is made from these, and it ends with its process.
	purpose, path string
}

// In is the socket in a state directory that no other process uses.
func In(stateDir string) Socket { return Socket{stateDir: stateDir} }

// Of is the socket of the daemon that a file belongs to, such as its configuration. stateDir is optional.
func Of(path, stateDir string) Socket {
	if !hasAbstractSockets && stateDir != "" {
		return In(stateDir)
	}
	return Socket{purpose: "control", path: path}
}

// withAddress gives use a name for the socket, which on Linux is short enough however long the path is.
func (s Socket) withAddress(use func(name string) error) error {
	if s.stateDir == "" {
		name, err := abstractName(s.purpose, s.path)
		if err != nil {
			return err
		}
		return use(name)
	}
	dir := filepath.Join(s.stateDir, controlDir)
	if len(dir)+len(socketName) > maxSocketPath && runtime.GOOS == "linux" {
		open, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer open.Close()
		dir = fmt.Sprint("/proc/self/fd/", open.Fd())
	}
	return use(filepath.Join(dir, socketName))
}

func (s Socket) listen() (listener *net.UnixListener, err error) {
	if s.stateDir != "" {
		dir := filepath.Join(s.stateDir, controlDir)
		if err := errors.Join(os.RemoveAll(filepath.Join(dir, socketName)), os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o700)); err != nil { //nolint:gosec // a directory
			return nil, err
		}
	}
	err = s.withAddress(func(name string) error {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: name})
		return err
	})
	if err == nil {
		listener.SetUnlinkOnClose(false) // its name may have been a passing one
	}
	return listener, err
}

// ownUsers drops the clients of an abstract socket that are neither this user nor root.
type ownUsers struct{ *net.UnixListener }

func (l ownUsers) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		if user, err := peerUser(conn); err == nil && (user == 0 || user == os.Geteuid()) {
			return conn, nil
		}
		_ = conn.Close() // nothing was written
	}
}

// serve runs handle for each client, until stop is called.
func (s Socket) serve(handle func(context.Context, net.Conn)) (stop func(), err error) {
	bound, err := s.listen()
	if err != nil {
		return nil, err
	}
	var listener net.Listener = bound
	if s.stateDir == "" {
		listener = ownUsers{bound}
	}
	listener = netutil.LimitListener(listener, maxClients)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	answer := func(conn net.Conn) {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		handle(ctx, conn)
	}
	running.Go(func() {
		for ctx.Err() == nil {
			conn, err := listener.Accept()
			if err == nil {
				running.Go(func() { answer(conn) })
			} else if ctx.Err() == nil {
				time.Sleep(acceptPause)
			}
		}
	})
	return func() {
		cancel()
		_ = listener.Close() // it holds no data
		running.Wait()
	}, nil
}

var errOtherUser = errors.New("it runs as another user")

func (s Socket) dial() (conn *net.UnixConn, err error) {
	err = s.withAddress(func(name string) error {
		conn, err = net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: name})
		return err
	})
	if err != nil || s.stateDir != "" {
		return conn, err
	}
	user, err := peerUser(conn)
	if self := os.Geteuid(); err == nil && self != 0 && self != user {
		err = errOtherUser
	}
	if err != nil {
		_ = conn.Close() // nothing was written
		return nil, err
	}
	return conn, nil
}

func send[Message any](conn net.Conn, message Message) error {
	if err := conn.SetWriteDeadline(time.Now().Add(ioTimeout)); err != nil {
		return err
	}
	return json.NewEncoder(conn).Encode(message)
}

// Serve answers each client's one request, until stop is called.
func Serve[Request, Response any](s Socket, answer func(context.Context, Request) Response) (stop func(), err error) {
	return s.serve(func(ctx context.Context, conn net.Conn) {
		var asked Request
		if conn.SetReadDeadline(time.Now().Add(ioTimeout)) == nil && json.NewDecoder(io.LimitReader(conn, maxRequestSize)).Decode(&asked) == nil {
			_ = send(conn, answer(ctx, asked)) // the command reports an answer that it does not get
		}
	})
}

// Client talks to one daemon.
type Client struct {
	Socket  Socket
	Daemon  string // such as "the publisher of /var/lib/viewmerge-publish"
	Command string // that runs it
}

// Ask sends one request. The response's error is the caller's to look at.
func Ask[Response, Request any](ctx context.Context, c Client, asked Request) (answer Response, err error) {
	conn, err := c.Socket.dial()
	if err != nil {
		return answer, fmt.Errorf("cannot reach %s: %w; is viewmerge %s running, on this host and in this network namespace, and is this its user or root?", c.Daemon, err, c.Command)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	err = send(conn, asked)
	if err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxResponseSize)).Decode(&answer)
	}
	if err != nil {
		return answer, fmt.Errorf("%s has not answered: %w; its log shows where it stands", c.Daemon, err)
	}
	return answer, nil
}
