"""Each tool's files give the values that the tool meant. All lines are made up, in the shape that the tool writes."""

import csv
import sys
from pathlib import Path

import pytest
from support import ROOT, call, cli, write

from firmware_bridge.sources.logs import formats

CASES = Path(__file__).parent / "cases"


def read(log, *names):
    """The times and then each named column, None for a gap; and the warnings."""
    path = log if isinstance(log, Path) else write("tool.log", log)
    done = cli("read", "--log", path, *(word for name in names for word in ("--value", name))).ok()
    rows = list(csv.reader(done.out.splitlines()))[1:]
    times, *columns = ([round(float(cell), 4) if cell else None for cell in column] for column in zip(*rows))
    warnings = [line for line in done.err.splitlines() if "warning" in line and "no time column" not in line]
    return [[round(time - times[0], 3) for time in times], *columns], "\n".join(warnings)


def clean(log, *names):
    columns, warnings = read(log, *names)
    assert not warnings
    return columns


PI = [0, 60, 120, 180], [41.2, 45.1, 47.3, 44]


@pytest.mark.parametrize(
    ("file", "name", "times", "values"),
    [
        ("00a_date_then_pair.log", "temp", *PI),
        ("00b_date_comma_pair.log", "temp", *PI),
        ("00c_date_on_own_line.log", "temp", *PI),
        ("01a_unpadded_clock_early.csv", "Chip", list(range(0, 16, 2)), [51, 52, 58, 63, 66, 67, 61, 56]),
        ("01b_unpadded_clock_later.csv", "Chip", list(range(0, 80, 2)), [50 + i % 9 for i in range(40)]),
        ("02a_four_line_header.dat", "Case_Avg", [0, 600, 1200, 1800], [40, 50, 60, 50]),
        ("02b_names_then_units.csv", "CH1", [0, 0.5, 1, 1.5], [25.1, 25.3, 25.6, 25.8]),
        ("04_tegrastats.log", "CPU", [0, 1, 2, 3], [41.5, 45, 47.5, 44]),
        ("04_tegrastats.log", "GPU", [0, 1, 2, 3], [39, 42.5, 44, 41]),
        ("06_lists.dat", "temperature", [0, 2, 4, 6], [41, 55, 62, 50]),
        ("10_clock_with_colon.txt", "Temp", [0, 5, 10, 15], [41, 48.5, 52, 46]),
        ("11_fraction_column.csv", "Reading", [0, 0.4, 0.8, 1.2], [25.01, 25.04, 25.09, 25.13]),
        ("12_blocks_per_interval.tsv", "PkgTmp", [0, 1, 2], [71, 56, 82]),
    ],
)
def test_cases(file, name, times, values):
    assert clean(CASES / file, name) == [times, values]


@pytest.mark.parametrize(
    "date",
    [
        "Tue May 21 08:0{}:00 UTC 2024",
        "Tue May  7 08:0{}:00 PM EDT 2024",
        "Tue 21 May 2024 08:0{}:00 AM IST",
        "Tue, 21 May 2024 08:0{}:00 +0100",
        "Di 21. Mai 08:0{}:00 CEST 2024",
        "mar. 21 mai 2024 08:0{}:00 CEST",
        "mardi 21 mai 2024, 08:0{}:00 (UTC+0200)",
        "mar 21 mag 2024, 08:0{}:00, CEST",
        "ter 21 mai 2024 08:0{}:00 -03",
        "2024年  5月 21日 火曜日 08:0{}:00 JST",
        "2024-05-21T08:0{}:00+02:00",
        "21/05/2024 08:0{}",
        "08:0{}:00",
        "171627{}",
    ],
)
@pytest.mark.parametrize(
    "shape",
    [
        "{0} {1} {2}\n",
        "{0},{1},{2}\n",
        "{1} {2} {0}\n",
        "{0}\n{1}\n{2}\n\n",
        "{1}\n{2}\n{0}\n",
        "[{0}] {1}\n[{0}] {2}\n",
    ],
)
def test_vcgencmd_loops(date, shape):
    if date.startswith("17"):
        dates, shape = [date.format(1000 + 60 * i) for i in range(3)], shape.replace("[{0}]", "{0}")
    else:
        dates = [date.format(i) for i in range(3)]
    log = "".join(shape.format(date, f"temp=4{i}.5'C", f"throttled=0x{i}0") for i, date in enumerate(dates))
    assert clean(log, "temp", "throttled") == [[0, 60, 120], [40.5, 41.5, 42.5], [0, 16, 32]]


def test_a_loop_with_every_measure_passes_the_end_of_summer_time():
    measures = "temp=50.0'C\nfrequency(48)=600117184\nvolt=0.8500V\nvolt=1.1000V\n49173\n EXT5V_V volt(24)=5.10V\n"
    log = f"Sun 27 Oct 01:59:30 BST 2024\n{measures}Sun 27 Oct 01:00:30 GMT 2024\n{measures}"
    columns = clean(log, "frequency_arm", "volt 2", "sys_temp", "EXT5V_V")
    assert columns == [[0, 60], [600117184] * 2, [1.1] * 2, [49.173] * 2, [5.1] * 2]


def test_a_bare_clock_in_hertz_is_no_unix_time():
    log = "".join(f"08:00:0{i}\ntemp=4{i}.0'C\n1800457088\n" for i in range(2))
    assert clean(log, "temp", "value") == [[0, 1], [40, 41], [1800457088] * 2]


@pytest.mark.parametrize("between", [" ", "\n"])
def test_a_loop_of_date_and_sysfs(between):
    log = "".join(f"Tue 21 May 08:00:0{i} BST 2024{between}4{i}250\n" for i in range(3))
    assert clean(log) == [[0, 1, 2], [40.25, 41.25, 42.25]]


def test_a_failed_or_cut_measure_is_reported_and_gives_no_value():
    measures = "temp=41.0'C", "VCHI initialization failed", "temp=43.0'C", "temp=4"
    columns, warnings = read("".join(f"Tue 21 May 08:00:0{i} BST 2024\n{m}\n" for i, m in enumerate(measures)))
    assert columns == [[0, 2], [41, 43]]
    assert "lines 4, 8" in warnings


def test_hwinfo_flags_and_footer():
    names = 'Date,Time,"CPU [°C]","Throttling [Yes/No]",\n'
    log = names + "1.3.2024,9:5:9.500,50,No,\n1.3.2024,9:5:11.500,99,Yes,\n" + names + ",,CPU [#0]: X,CPU [#0]: X,\n"
    assert clean(log.encode("cp1252"), "CPU", "Throttling") == [[0, 2], [50, 99], [0, 1]]


@pytest.mark.parametrize("file", ["01a_unpadded_clock_early.csv", "11_fraction_column.csv"])
@pytest.mark.parametrize("separator", [";", "\t", ", "])
def test_a_file_saved_again_with_another_separator(file, separator):
    assert clean((CASES / file).read_text(encoding="utf-8").replace(",", separator)) == clean(CASES / file)


def test_hardware_monitor_twins_and_dates():
    log = ',/hdd/0/temperature/0,/hdd/1/temperature/0,/cpu/0/power/0\nTime,"Drive","Drive","Package"\n'
    log += "03/04/2024 08:00:00,30,40,5\n03/05/2024 08:00:00,31,41,6\n"
    assert clean(log, "hdd 1 Drive", "Package") == [[0, 86400], [40, 41], [5, 6]]
    assert clean(CASES / "08_twin_names.csv", "3")[1][:3] == [40.5, 40.8, 41.2]


def test_toa5_files_joined_end_to_end():
    text = (CASES / "02a_four_line_header.dat").read_text(encoding="utf-8")
    later = text.replace(" 08:", " 09:")
    assert clean(text + later, "Case_Avg")[1] == [40, 50, 60, 50] * 2
    columns, warnings = read(text + later.replace("°F", "K"), "Case_Avg")
    assert columns[1] == [40, 50, 60, 50]
    assert "not understood" in warnings


def test_graphtec_milliseconds_signs_and_burnout():
    log = "Model,GL840\nData\nNo.,Date&Time,ms,CH1,Alarm1\nNO.,Time,ms,degF,A1\n"
    for i, (ms, cell) in enumerate([(0, "+ 50.0"), (20, "BURNOUT"), (40, "-  4.0")], 1):
        log += f"{i},2024/05/21 08:00:00,{ms},{cell},L\n"
    assert read(log, "CH1")[0] == [[0, 0.02, 0.04], [10, None, -20]]


def test_keithley_scan():
    log = "Style,Standard\nAppend Mode,1\nCount,4\nReading,Unit,Channel,Relative Time\n"
    log += "77,Fahrenheit,101,0.0\n1.5,Volt DC,102,0.1\n86,Fahrenheit,101,5.0\n1.6,Volt DC,102,5.1\n"
    assert clean(log, "CH101", "CH102") == [[0, 5], [25, 30], [1.5, 1.6]]


def test_tegrastats_old_and_new():
    old = "RAM 900/3964MB (lfb 9x4MB) CPU [10%@102,30%@204,off,off] GR3D_FREQ 7%@76 CPU@3{}.5C POM_5V_IN 120{}/999\n"
    columns = clean(old.format(1, 1) + old.format(2, 2), "CPU", "POM_5V_IN", "cpu_load", "GR3D_FREQ")
    assert columns == [[0, 1], [31.5, 32.5], [1201, 1202], [10, 10], [7, 7]]
    new = "03-0{}-2024 08:00:00 RAM 9/7620MB (lfb 3x4MB) CPU [1%@729] GR3D_FREQ 0%@[305,305] gpu@{}C tj@45.1C\n"
    assert read(new.format(4, -256) + new.format(5, 44.2), "gpu")[0] == [[0, 86400], [None, 44.2]]


def test_stressberry_long_and_in_flow_style():
    lists = {"ambient": ["null"] * 500, "temperature": range(500), "time": range(0, 1000, 2)}
    log = "".join(f"{name}:\n" + "".join(f"- {value}\n" for value in values) for name, values in lists.items())
    assert clean(log, "temperature") == [list(lists["time"]), list(lists["temperature"])]
    assert clean("name: x\ntemperature: [41.0, 42.0,\n  43.0]\ntime: [0.0, 2.0, 4.0]\n") == [[0, 2, 4], [41, 42, 43]]
    cli("read", "--log", write("cut.dat", "temperature:\n- 41.0\n")).refused("no list of times")


@pytest.mark.parametrize(
    ("clocks", "name", "row"),
    [
        ("CPU", "Tcpu", "{}   504 MHz  0.00   3%   0%   0%   0%   0%   0%  {} °C  0/4"),
        ("CPU", "CPU", "{}: 1008MHz  0.10   3%   1%   1%   0%   0%   0% {}°C  0/8"),
        ("big.LITTLE", "CPU", "{}: 1800/ 600MHz  0.10   3%   1%   1%   0%   0%   0% {}°C  0/8"),
    ],
)
def test_armbianmonitor(clocks, name, row):
    header = f"Time    {clocks}   load %cpu %sys %usr %nice %io %irq   {name}  C.St.\n\n"
    log = "Stop monitoring using [ctrl]-[c]\n" + header + row.format("23:59:58", 40.5) + "\n"
    assert clean(log + header + row.format("00:00:03", 41.5) + "\n", name, "cpu_load") == [[0, 5], [40.5, 41.5], [3, 3]]


@pytest.mark.parametrize(
    ("log", "times"),
    [
        ("turbostat version 2023.11.07\nBusy% PkgTmp\n5.0 50\n9.0 60\n", [0, 1]),
        ("Busy% PkgTmp\n5.0 50\n4.0 50\n6.0\nBusy% PkgTmp\n9.0 60\n8.0 60\n10.0\n", [0, 1]),
        ("Time_Of_Day_Seconds PkgTmp\n1716278400.5 50\n1716278405.5 60\n", [0, 5]),
        (
            "Time_Of_Day_Seconds CPU PkgTmp\n1716278400.5 - 50\n1716278400.4 0 50\n"
            "Time_Of_Day_Seconds CPU PkgTmp\n1716278405.5 - 60\n1716278405.4 0 60\n",
            [0, 5],
        ),
    ],
)
def test_turbostat(log, times):
    assert clean(log.replace(" ", "\t"), "PkgTmp") == [times, [50, 60]]


def test_nvidia_dmon_with_two_gpus():
    header = "#Date     Time      gpu  pwr gtemp mtemp\n#YYYYMMDD HH:MM:SS  Idx    W     C     C\n"
    rows = [f" 20240521 08:00:0{s}  0  90  7{s}  -\n 20240521 08:00:0{s}  1  9  3{s}  -\n" for s in "02"]
    assert clean(header + header.join(rows), "gtemp 0", "gtemp 1") == [[0, 2], [70, 72], [30, 32]]


@pytest.mark.parametrize(("date", "times"), [("Tue May 21 08:00:{}0 UTC 2024\n", [0, 10]), ("", [0, 1])])
def test_lm_sensors(date, times):
    report = (
        "coretemp-isa-0000\nAdapter: ISA adapter\nCore 0:   +5{0}.0°C  (high = +80.0°C, crit = +100.0°C)\n\n"
        "acpitz-acpi-0\nAdapter: ACPI interface\ntemp1:    +27.8°C  (low  = -273.1°C, high = +84.8°C)\n"
        "                   (crit = +84.8°C)\n\n"
        "nct6775-isa-0290\nAdapter: ISA adapter\ntemp1:    +3{0}.0°C  \nfan1:     900 RPM  (min =    0 RPM)\n\n"
    )
    log = "".join((date + report.format(i)).format(i) for i in range(2))
    assert clean(log, "Core 0", "nct6775-isa-0290 temp1", "fan1") == [times, [50, 51], [30, 31], [900, 900]]


def test_sar_sections_pass_midnight_on_a_12_hour_clock():
    log = (
        "Linux 6.1.0 (rig) \t03/04/2024 \t_aarch64_\t(4 CPU)\n\n"
        "11:59:40 PM  CPU  %user  %idle\n11:59:50 PM  all  10,00  90,00\n12:00:00 AM  all  20,00  80,00\n"
        "Average:     all  15,00  85,00\n\n11:59:40 PM  TEMP  degC  %temp  DEVICE\n"
        "11:59:50 PM  1  40,00  50,00  soc-isa-0000\n11:59:50 PM  2  30,00  0,00  acpitz-acpi-0\n"
        "12:00:00 AM  1  44,00  55,00  soc-isa-0000\n12:00:00 AM  2  31,00  0,00  acpitz-acpi-0\n"
        "Average:     1  42,00  52,50  soc-isa-0000\n"
    )
    assert clean(log, "%user", "degC 1", "degC 2") == [[0, 10], [10, 20], [40, 44], [30, 31]]


def test_sar_sections_that_share_a_name():
    log = "Linux 6.1.0 (rig) \t2024-05-21 \t_aarch64_\t(4 CPU)\n"
    log += "08:00:00 call/s retrans/s\n08:00:01 0.00 1.00\n08:00:02 0.00 2.00\n"
    log += "08:00:00 orsts/s retrans/s\n08:00:01 0.00 3.00\n08:00:02 0.00 4.00\n"
    assert clean(log, "retrans/s", "retrans/s #2") == [[0, 1], [1, 2], [3, 4]]


def test_sadf():
    log = "# hostname;interval;timestamp;TEMP;DEVICE;degC;%temp\n"
    log += "".join(f"rig;600;2024-05-21 08:{i}0:00 UTC;1;soc-isa-0000;4{i}.00;50.00\n" for i in range(3))
    assert clean(log, "degC") == [[0, 600, 1200], [40, 41, 42]]


def test_influxdb_tables_with_their_own_headers():
    def table(number, field, host, value):
        notes = "#group,false,false,true,false,false,true,true\n#default,_result,,,,,,\n"
        points = (f",,{number},2024-05-21T00:00Z,2024-05-21T08:0{i}:00Z,{value + i},{field},{host}\n" for i in (0, 1))
        return f"{notes},result,table,_start,_time,_value,_field,host\n{''.join(points)}\n"

    log = table(0, "temp", "a", 70) + table(1, "temp", "b", 30) + table(2, "load", "a", 5)
    assert clean(log, "temp a", "temp b", "load") == [[0, 60], [70, 71], [30, 31], [5, 6]]


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ('Time,Frequency:Avg,"Temp:Core0,0"\n2024-05-21_08:00:00,800.0,40.0\n2024-05-21_08:01:00,900.0,41.0\n', "3"),
        ('"Time","chip"\n2024-05-21 08:00:00,40 °C\n2024-05-21 08:01:00,41 °C\n', "chip"),
        ("sep=;\nSeries;Time;Value\na;2024-05-21T08:00:00Z;40\na;2024-05-21T08:01:00Z;41\nb;2024-05-21T08:00:00Z;9\n"
         "b;2024-05-21T08:01:00Z;9\n", "a"),
        ("entity_id,state,last_changed\nsensor.a,40,2024-05-21T08:00:00.000Z\nsensor.a,41,2024-05-21T08:01:00.000Z\n"
         "sensor.b,9,2024-05-21T08:00:00.000Z\nsensor.b,9,2024-05-21T08:01:00.000Z\n", "sensor.a"),
        ("Datum;Zeit;Ist;Soll\n;;°C;°C\n21.05.2024;08:00:00;40,0;85,0\n21.05.2024;08:01:00;41,0;85,0\n", "Ist"),
    ],
    ids=["s-tui", "Grafana", "Grafana's series", "Home Assistant", "climate chamber"],
)  # fmt: skip
def test_tools_that_the_general_reader_understands(log, name):
    assert clean(log, name) == [[0, 60], [40, 41]]


@pytest.mark.parametrize(
    "log",
    [
        "Date,Time,temp [°C]\n2024-05-21,08:00:00,40\n",
        "time,PkgTmp,Busy%,%idle\n0,40,5,95\n",
        "time %idle\n08:00:00 95\n08:00:01 94\n",
        "date,temp\nTue May 21 08:00:00 UTC 2024,41250\nTue May 21 08:00:01 UTC 2024,41250\n",
        "time,temp\n08:00:00,41.2'C\n08:00:01,41.3'C\n08:00:02,41.4'C\n",
        "08:00:00 41250\n08:00:01 41250\n",
        "temperature: 41\ntemperature: 42\n",
        "Relative Time,Reading\n0,1\n",
    ],
)
def test_a_plain_table_is_no_named_format(log):
    assert formats.recognise(log.splitlines(), "log") is None


def test_a_plain_table_imports_no_format():
    code = f"import sys, {formats.__name__} as f; f.recognise(['time,temp', '0,40'], 'x'); print(*sys.modules)"
    assert f"{formats.__name__}." not in call(sys.executable, "-c", code, cwd=ROOT).ok().out
