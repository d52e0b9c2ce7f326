//go:build linux

package main

// The recipes of docs/networks.md, to the letter. Each station's radio is wlan0.
const (
	meshRecipe = `iw dev wlan0 set type mp
ip link set wlan0 up
iw dev wlan0 mesh join clique freq 2412
`
	noForwardingRecipe = `iw dev wlan0 set mesh_param mesh_fwding=0
`
	batmanRecipe = `ip link add bat0 type batadv
ip link set wlan0 master bat0
ip link set bat0 up
`
	noLoopAvoidanceRecipe = `batctl meshif bat0 bridge_loop_avoidance 0
`
	forceFloodRecipe = `batctl meshif bat0 multicast_forceflood 1
`
	hostapdConf = `interface=wlan0
ssid=clique
hw_mode=g
channel=6
wpa=2
wpa_key_mgmt=WPA-PSK
rsn_pairwise=CCMP
wpa_passphrase=change this phrase
`
	isolationConf = `ap_isolate=1
`
	supplicantConf = `network={
	ssid="clique"
	psk="change this phrase"
	scan_freq=2437
}
`
	accessPointRecipe = `hostapd -B hostapd.conf
`
	clientRecipe = `wpa_supplicant -B -i wlan0 -c wpa_supplicant.conf
`
)
