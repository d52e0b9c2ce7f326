-- Makes Prosody take "clique xmpp" as its component mesh.localhost; see docs/xmpp.md.
-- Save it as /etc/prosody/conf.d/clique.cfg.lua, with the gateway's secret filled in.
-- Prosody then listens for components on port 5347 of the loopback address.
Component "mesh.localhost"
	component_secret = "SECRET"
