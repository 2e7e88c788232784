"""What an exported policy costs on a microcontroller: by a cross-compiler, and in an emulator."""

import importlib.util
import re
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.floats import float_header
from ttopt_nb.rl.export.integers import integer_header
from ttopt_nb.rl.layers import Candidate, dense, layers_of
from ttopt_nb.rl.rollouts.plain import observed_ranges
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats

_ARM = [
    "arm-none-eabi-gcc",
    "-mthumb",
    "--specs=nano.specs",
    "-nostartfiles",
    "-Wl,-e,run,-Ttext=0x8000",
]
COMPILERS = {
    "Cortex-M0": [*_ARM, "-mcpu=cortex-m0"],
    "Cortex-M4F": [*_ARM, "-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
    "AVR": ["avr-gcc", "-mmcu=atmega328p"],
}
_FLAGS = [
    "-std=c99",
    "-Os",
    "-Wall",
    "-Werror",
    "-ffunction-sections",
    "-fdata-sections",
    "-Wl,--gc-sections",
]
_CALL = '#include "policy.h"\n__attribute__((noinline))\n'
_CALL += "void run(const {0} *x, {0} *a) {{ {1}(x, a); }}\n"
# Timer 1 ticks every 8 cycles. The emulator prints what the serial port gets, and ends at `sleep`.
_TIMED_ON_AVR = """
#include <avr/io.h>
#include <stdlib.h>
{0} x[] = {{{1}}}, a[POLICY_ACTIONS];
static void say(long number) {{
    char text[12];
    for (char *c = ltoa(number, text, 10); ; c++) {{
        while (!(UCSR0A & 1 << UDRE0));
        UDR0 = *c ? *c : '\\n';
        if (!*c) return;
    }}
}}
int main(void) {{
    UCSR0B = 1 << TXEN0, TCCR1B = 2;
    run(x, a);
    say(8L * TCNT1);
    for (int i = 0; i < POLICY_ACTIONS; i++) say((long)(a[i] * {2}));
    __asm__("cli\\n sleep");
}}
"""
_RAM, _END = 0x20000000, 0x100
_THOUSANDTHS, _CALLS = 1000, 5


def missing_tools(device: str) -> str | None:
    """What to install, if anything."""
    if device == "AVR":
        if shutil.which("avr-gcc") and shutil.which("simavr"):
            return None
        return "apt-get install gcc-avr avr-libc simavr"
    if shutil.which("arm-none-eabi-gcc") and importlib.util.find_spec("unicorn"):
        return None
    return "apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi && pip install unicorn"


def _build(device: str, folder: Path, source: str, *more: str) -> bytes:
    """The flash image, with the libraries that the call needs."""
    (folder / "main.c").write_text(source)
    compiler, *options = COMPILERS[device]
    subprocess.run([compiler, *options, *_FLAGS, *more, "main.c", "-lm"], cwd=folder, check=True)
    copy = [compiler.replace("gcc", "objcopy"), "-O", "binary", "-j", ".text", "-j", ".rodata"]
    if device == "AVR":
        copy += ["-j", ".data"]
    subprocess.run([*copy, "a.out", "flash"], cwd=folder, check=True)
    return (folder / "flash").read_bytes()


def _on_arm(folder: Path, flash: bytes, seen: Floats, actions: int) -> tuple[int, Floats]:
    import unicorn
    from unicorn import arm_const as arm

    machine, counted = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB), list[None]()
    machine.mem_map(0, 2**20)
    machine.mem_map(_RAM, 2**16)
    machine.mem_write(0x8000, flash)
    machine.mem_write(_RAM, seen.tobytes())
    registers = {"R0": _RAM, "R1": _RAM + 2**13, "SP": _RAM + 2**16, "LR": _END + 1}
    for name, value in (registers | {"C1_C0_2": 0xF << 20, "FPEXC": 1 << 30}).items():  # floats on
        machine.reg_write(getattr(arm, f"UC_ARM_REG_{name}"), value)
    machine.hook_add(unicorn.UC_HOOK_CODE, lambda *_: counted.append(None))
    machine.emu_start(int.from_bytes((folder / "a.out").read_bytes()[24:28], "little") | 1, _END)
    return len(counted), np.frombuffer(
        machine.mem_read(registers["R1"], actions * seen.itemsize), seen.dtype
    )


def cost_on(device: str, header: str, observations: Floats, actions: int) -> Row:
    """Bytes of flash, the actions, and a call's mean `work`: instructions, or on AVR cycles."""
    integer = observations.dtype == np.int16
    kind, name = ("int16_t", "policy_act_fixed") if integer else ("float", "policy_act")
    call, outcomes = _CALL.format(kind, name), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "policy.h").write_text(header)
        without_main = ["-nostartfiles", "-Wl,-e,run"] if device == "AVR" else []
        flash = _build(device, folder, call, *without_main)
        for seen in observations:
            if device != "AVR":
                outcomes.append(_on_arm(folder, flash, seen, actions))
                continue
            unit = 1 if integer else _THOUSANDTHS
            _build(
                device, folder, call + _TIMED_ON_AVR.format(kind, ", ".join(map(str, seen)), unit)
            )
            command = ["simavr", "-m", "atmega328p", "-f", "16000000", "a.out"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
            cycles, *said = map(int, re.findall(r"(-?\d+)\.\.?$", done.stderr, re.MULTILINE))
            outcomes.append((cycles, np.array(said) / unit))
    works, given = zip(*outcomes, strict=True)
    return {"flash": len(flash), "work": float(np.mean(works)), "actions": np.array(given)}


def costs_of(file: Path, device: str) -> list[Row]:
    """Of a policy's two exports, and of float matrices. Each must act as it does in Python."""
    policy = load_policy(file)
    ranges = observed_ranges(policy.task, policy, 2) if policy.ranges is None else policy.ranges
    fixed = FixedPolicy(policy, ranges)
    seen = np.random.default_rng(0).uniform(ranges[0], ranges[1], (_CALLS, ranges.shape[1]))
    seen = (seen + policy.network.mean) / 2
    network, weights = dense(policy.network, layers_of(Candidate(policy.network, policy.weights)))
    whole = np.rint((seen - fixed.input_offset) * fixed.input_scale).astype(np.int16)
    actions, rows = np.array([np.ravel(policy(x)) for x in seen]), []
    for code, (header, _), inputs, wanted in [
        (
            "float matrix",
            float_header(replace(policy, network=network, weights=weights)),
            seen.astype("f4"),
            actions,
        ),
        ("export", float_header(policy), seen.astype("f4"), actions),
        ("export --integer", integer_header(fixed), whole, np.array([*map(fixed.act, whole)])),
    ]:
        cost = cost_on(device, header, inputs, wanted.shape[1])
        np.testing.assert_allclose(cost.pop("actions"), wanted, rtol=0, atol=2 / _THOUSANDTHS)
        rows.append({"device": device, "method": code, **cost})
    return rows
