"""What each board, modem and console need in the configuration and the boot files. No I/O."""

import re

USB_MODEMS = ("sim7600", "ec25")
OURS = "# Written by the installer. Remove this line to keep your own changes when it runs again.\n"
BEGIN, END, OFF, TOOK = (
    "# baliza: begin",
    "# baliza: end",
    "# baliza: off: ",
    "# baliza: from cmdline.txt: ",
)


class RefusedError(Exception):
    pass


def check(args):
    """Refuses what cannot work, and picks the console if it was left out."""
    one_controller = args.board != "pi4" and args.modem in USB_MODEMS
    args.console = args.console or ("uart" if one_controller else "gadget")
    if one_controller and args.console == "gadget":
        raise RefusedError(
            f"A {args.board} has one USB controller, which cannot be both the gadget console and "
            f"the {args.modem}'s host. Use --console uart with a USB serial bridge, or a pi4."
        )
    if args.board == "zero2w" and args.console == "uart" and args.modem == "sim868":
        raise RefusedError(
            "A zero2w has one UART on its header, and the sim868 needs it. Use --console gadget."
        )
    if args.modem == "sim868" and not args.second_link:
        raise RefusedError(
            "The sim868's one UART carries NMEA, so it cannot carry the data link too. Fit a USB "
            "modem or another network, and add --second-link; or use a sim7600 or an ec25."
        )


def console_port(args):
    uart = "/dev/baliza-uart0" if args.board == "zero2w" else "/dev/baliza-uart5"
    return {"gadget": "/dev/ttyGS0", "uart": uart, "none": None}[args.console]


def needs_uart0(args):
    return args.modem not in USB_MODEMS or console_port(args) == "/dev/baliza-uart0"


def configuration(args):
    port = 'port = "/dev/baliza-uart0"\n' if args.modem == "sim868" else ""
    console = f'\n[console]\nport = "{console_port(args)}"\n' if console_port(args) else ""
    return f"""{OURS}
[gnss]
modem = "{args.modem}"
{port}
[inputs]
ignition = {{ pin = 17, active = "low" }}
power_cut = {{ pin = 27, active = "high", pull = "up" }}
motion = {{ pin = 22, active = "high" }}

[system]
set_clock = true
power_control = true
{console}"""


def without_ours(config, cmdline):
    """config.txt and cmdline.txt as they were before any installation."""
    taken = re.search(f"^{TOOK}(.*)", config, re.MULTILINE)
    config = re.sub(f"{BEGIN}\n.*?{END}\n", "", config, flags=re.DOTALL).replace(OFF, "")
    return config, f"{taken[1]} {cmdline}" if taken and taken[1] not in cmdline else cmdline


def boot_files(args, config, cmdline):
    config, cmdline = without_ours(config, cmdline)
    lines = ["[all]", "dtparam=watchdog=on"]
    if args.console == "gadget":
        config = re.sub(r"^(?=\s*(otg_mode=1|dtoverlay=dwc2))", OFF, config, flags=re.MULTILINE)
        lines.append("dtoverlay=dwc2,dr_mode=peripheral")
    elif args.board.startswith("cm4"):
        lines.append("otg_mode=1")
    if console_port(args) == "/dev/baliza-uart5":
        lines.append("dtoverlay=uart5")
    if needs_uart0(args):
        taken = [
            word for word in cmdline.split() if re.match(r"console=(serial0|ttyAMA0|ttyS0)", word)
        ]
        cmdline = " ".join(word for word in cmdline.split() if word not in taken) + "\n"
        lines += [
            "enable_uart=1",
            "dtoverlay=disable-bt",
            *([TOOK + " ".join(taken)] if taken else []),
        ]
    return "\n".join([config.rstrip("\n"), BEGIN, *lines, END, ""]), cmdline
