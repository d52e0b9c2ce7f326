package main

import (
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cmd/internal/cli"
	"github.com/clique-mesh/clique/internal/link/seal"
	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/memory"
)

const passwordEnv = "CLIQUE_PASSWORD"

// roomFlags are the flags of every command that joins a room:
//
//	flags := addRoomFlags(cmd)
//	cmd.RunE = func(cmd *cobra.Command, args []string) error {
//		g, err := flags.join(cmd.Context(), args[0])
//
// To change the Config first, call config and then joinWith.
type roomFlags struct {
	cmd          *cobra.Command
	cfg          clique.Config
	passwordFile string
	keyPath      string
	keys         keyFile // once config has read them
	metrics      string
	verbose      bool
}

func addRoomFlags(cmd *cobra.Command) *roomFlags {
	r := &roomFlags{cmd: cmd}
	f := cmd.Flags()
	f.StringVar(&r.cfg.Name, "name", "", "the `NAME` shown to the others (default user@host)")
	f.StringArrayVar(&r.cfg.Interfaces, "iface", nil, "use the interface `NAME`; repeatable (default: all that can multicast)")
	f.BoolVar(&r.cfg.IPv4, "ipv4", false, "use IPv4 only")
	f.BoolVar(&r.cfg.IPv6, "ipv6", false, "use IPv6 only")
	f.IntVar(&r.cfg.Port, "port", 0, "use UDP port `N`, the same for the whole room (default 24287)")
	f.StringVar(&r.passwordFile, "password-file", "", "make the room private with the password in `FILE` (or set "+passwordEnv+")")
	f.StringVar(&r.keyPath, "key-file", "", "in place of the password, take the room's key from `FILE`, as clique key prints it")
	f.StringArrayVar(&r.cfg.Peers, "peer", nil, "reach the member at `HOST[:PORT]` by unicast; repeatable")
	f.DurationVar(&r.cfg.FailAfter, "fail-after", 0, "have the others drop this member when it is silent for `DURATION` (default 3.5s)")
	f.StringVar(&r.metrics, "metrics", "", "serve Prometheus metrics at http://`ADDR`/metrics")
	f.BoolVar(&r.verbose, "verbose", false, "report changes of state on stderr")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("iface", completeInterfaces))
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	return r
}

// config returns the Config that the flags ask for. Its Logger writes to stderr.
func (r *roomFlags) config() (clique.Config, error) {
	cfg := r.cfg
	if cfg.IPv4 && cfg.IPv6 {
		return cfg, usagef("--ipv4 and --ipv6 exclude each other; give neither to use whatever works")
	}
	cfg.Logger = cli.NewLogger(r.cmd.ErrOrStderr(), r.level())

	var err error
	if r.cmd.Flags().Changed("key-file") {
		if r.cmd.Flags().Changed("password-file") {
			return cfg, usagef("--key-file and --password-file exclude each other")
		}
		if r.keys, err = readKeyFile(r.keyPath); err != nil {
			return cfg, usagef("--key-file: %w", err)
		}
		cfg.Key = []byte{} // no Join takes that, so nobody can forget keyed and end up in an open room
	} else if r.cmd.Flags().Changed("password-file") {
		if cfg.Password, err = cli.ReadPassword(r.passwordFile); err != nil {
			return cfg, usagef("--password-file: %w", err)
		}
	} else if text, set := os.LookupEnv(passwordEnv); set {
		if cfg.Password, err = cli.ParsePassword([]byte(text)); err != nil {
			return cfg, usagef("%s: %w", passwordEnv, err)
		}
	}
	if cfg.Password != strings.TrimSpace(cfg.Password) {
		cfg.Logger.Warn("the password begins or ends with a space or a blank line, which counts as part of it")
	}
	return cfg, nil
}

// keyed completes a Config with the room's key, if there is a key file. Otherwise
// it makes sure that the machine has the memory to derive one from a password.
func (r *roomFlags) keyed(room string, cfg clique.Config) (clique.Config, error) {
	if r.keys != nil {
		k, err := r.keys.of(room)
		cfg.Key = k.room
		return cfg, err
	}
	if cfg.Password != "" {
		if err := memory.Check("deriving a key from the password", seal.DeriveMemory); err != nil {
			return cfg, fmt.Errorf(`%w; run "clique key" on a larger one, and give this one --key-file`, err)
		}
	}
	return cfg, nil
}

// level is the least that is logged.
func (r *roomFlags) level() slog.Level {
	if r.verbose {
		return slog.LevelInfo
	}
	return slog.LevelWarn
}

// join enters a room as the flags say.
func (r *roomFlags) join(ctx context.Context, room string) (*clique.Group, error) {
	cfg, err := r.config()
	if err != nil {
		return nil, err
	}
	if cfg, err = r.keyed(room, cfg); err != nil {
		return nil, err
	}
	if len(cfg.Peers) == 0 && udp.Absent(cfg.Interfaces) {
		if err := awaitInterface(ctx, room, cfg); err != nil {
			return nil, err
		}
	}
	return r.joinWith(ctx, room, cfg)
}

// awaitInterface holds a command back, so that its input is not spent on a room that it cannot reach yet.
func awaitInterface(ctx context.Context, room string, cfg clique.Config) error {
	g, err := clique.Join(ctx, room, cfg) // refuses wrong usage at once, and says what is missing
	if err != nil {
		return err
	}
	g.Close()
	return udp.AwaitInterface(ctx, udp.Config{Interfaces: cfg.Interfaces, IPv4: cfg.IPv4, IPv6: cfg.IPv6})
}

// joinWith enters a room, and serves its metrics until ctx ends.
func (r *roomFlags) joinWith(ctx context.Context, room string, cfg clique.Config) (*clique.Group, error) {
	cfg, err := r.keyed(room, cfg)
	if err != nil {
		return nil, err
	}
	if r.metrics == "" {
		return clique.Join(ctx, room, cfg)
	}
	if _, _, err := net.SplitHostPort(r.metrics); err != nil {
		return nil, usagef("--metrics wants HOST:PORT or :PORT, not %q", r.metrics)
	}
	return cli.JoinWithMetrics(ctx, room, cfg, r.metrics)
}

func completeInterfaces(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	interfaces, _ := net.Interfaces() // no list, no suggestions
	var names []string
	for _, ifi := range interfaces {
		names = append(names, ifi.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// oneRoom accepts exactly one argument, the room.
func oneRoom(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usagef("%s takes the name of one room, and got %d arguments", cmd.Name(), len(args))
	}
	return nil
}

var escapedByte = regexp.MustCompile(`\\x[[:xdigit:]]{2}`)

// unescape reads a room's name from the instance name of a systemd unit.
// Unlike systemd it keeps a hyphen, which nobody types to mean a slash.
func unescape(instance string) string {
	return escapedByte.ReplaceAllStringFunc(instance, func(escape string) string {
		b, _ := hex.DecodeString(escape[2:]) // the pattern has checked it
		return string(b)
	})
}
