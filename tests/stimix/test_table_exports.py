"""Made-up numbers, laid out as the agencies that publish surveillance data and populations lay theirs out."""

import pytest

from stimix import Scenario, ScenarioError, StimixWarning, tables
from tests.stimix.table_support import by_level, context, data, file, rows, values

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


CDC = """\
Title: Gonorrhea
Footnotes: Data for 2020 should be interpreted with caution.

Indicator,Year,Geography,FIPS,Age Group,Race/Ethnicity,Sex,Cases,Rate per 100000,Population
Gonorrhea,2020 (COVID-19 Pandemic),Aland,01,15-24,All races/ethnicities,Male,"1,200",400.0,"300,000"
Gonorrhea,2019,Aland,01,15-24,All races/ethnicities,Male,900,300.0,"300,000"
Gonorrhea,2019,Aland,01,25+,All races/ethnicities,Female,Data suppressed,Data suppressed,"1,000"
Gonorrhea,2018,Aland,01,25+,All races/ethnicities,Female,Data not available,Data not available,"1,000"
"""
UKHSA = """\
Table 2: new diagnoses by gender and age group
This worksheet contains one table.

Gender,Age group,2019,2020 [note 3],2021
Men,15 to 24,900,"1,200",
Women,25 and over,<5,[x],
"""
ECDC = """\
"HealthTopic","Population","Indicator","Unit","Time","RegionCode","RegionName","NumValue","TxtValue"
"Gonorrhoea","Confirmed cases","Reported cases","N","2019","AL","Aland",900.000000000,""
"Gonorrhoea","Confirmed cases","Reported cases","N","2020","AL","Aland",1200.000000000,""
"Gonorrhoea","Confirmed cases","Reported cases","N","2021","AL","Aland",-,""
"Gonorrhoea","Confirmed cases","Reported cases","N","2019","BO","Borduria",17.000000000,""
"""
UNAIDS = """\
Indicator,Unit,Subgroup,Area,Area ID,Time Period,Source,Data value,Formatted,Footnote
New HIV infections,Number,Males Young people (15-24) estimate,Aland,ALA,2019,Estimates,900,<1000,
New HIV infections,Number,Males Young people (15-24) estimate,Aland,ALA,2020,Estimates,1200,1200,
New HIV infections,Number,Males Young people (15-24) lower estimate,Aland,ALA,2020,Estimates,800,<1000,
"""
WORLD_BANK = """\
"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020","2021",
"Aland","ALA","Population, total","SP.POP.TOTL","900","1200","",
"Aland","ALA","Antiretroviral therapy coverage (% of people living with HIV)","SH.HIV.ARTC.ZS","7.1","60","",
"Borduria","BOR","Population, total","SP.POP.TOTL","5","6","",
"""
EUROSTAT = (
    "freq,unit,age,sex,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \n"
    "A,NR,Y15-24,M,AL\t900 \t1200 p\t: \n"
    "A,NR,Y15-24,F,AL\t10 \t30 ep\t: c\n"
    "A,NR,Y_GE25,M,AL\t10 b\t40 \t: \n"
    "A,NR,Y_GE25,F,AL\t10 \t50 \t: \n"
    "A,NR,Y_LT15,F,AL\t10 \t60 \t: \n"
    "A,NR,TOTAL,T,AL\t940 \t1380 \t: \n"
)
SDMX = """\
DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
ESTAT:X(1.0),14/03/24 23:00:00,A,NR,Y15-24,M,AL,2019,900,
ESTAT:X(1.0),14/03/24 23:00:00,A,NR,Y15-24,M,AL,2020,1200,p
"""
YOUNG_MEN = "m/15-24"
EVERYONE = "f/15-24 f/25+ m/15-24 m/25+"


@pytest.mark.parametrize(
    ("text", "keys", "who"),
    [
        (CDC, {"value": "Cases", "suppressed": "skip"}, YOUNG_MEN),
        (CDC, {"value": "Cases", "where": {"Year": [2019, 2020], "Sex": "male"}}, YOUNG_MEN),
        (UKHSA, {"suppressed": "skip"}, YOUNG_MEN),
        (ECDC, {"where": {"RegionName": "Aland"}}, EVERYONE),
        (UNAIDS, {"where": {"Subgroup": "Males Young people (15-24) estimate"}}, YOUNG_MEN),
        (WORLD_BANK, {"where": {"Country Code": "ALA", "Indicator Code": "SP.POP.TOTL"}}, EVERYONE),
        (EUROSTAT, {"where": {"sex": "M", "age": {"from": 15, "to": 24}}}, YOUNG_MEN),
        (SDMX, {}, YOUNG_MEN),
        ("year,n,note\n2019,900,mostly men 15-24\n2020,1200,\n", {}, EVERYONE),
        ("year,men 15-24 per 1000\n2019,900\n2020,1200\n", {}, YOUNG_MEN),
        ("year,n\n2019 (revised),900 [800-950]\n2020,1200\n", {}, EVERYONE),
        ("year,cases\n,(number)\n2019,900\n2020*,1200\n", {}, EVERYONE),
        ("year,men 15-24\n2019,900\n2020,1200\n", {}, YOUNG_MEN),
        ("year,sex,age_group,n\n2019,male,Y015_024,900\n2020,male,Y015_024,1200\n", {}, YOUNG_MEN),
        ("sex,2018,2019,2020\nboth,1,900,1200\n", {"where": {"year": {"from": 2019}}}, EVERYONE),
        (",Men,,Women,\nage,2019,2020,2019,2020\n15-24,900,1200,,\n", {}, YOUNG_MEN),
    ],
)
def test_an_export_as_data(text, keys, who):
    assert sorted(rows(data(text, **keys))) == [(2019, who, 900), (2020, who, 1200)]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CDC, {}, 'value = "..."'),
        (UKHSA, {}, "row 6, column 3: '<5' withholds its number"),
        (UKHSA, {"suppressed": 7}, "suppressed = 7 is not <5"),
        (ECDC, {}, 'where = { "RegionCode" = "AL" }'),
        (UNAIDS, {}, 'row 4, column 3: .*where = { "Subgroup" = '),
        (WORLD_BANK, {}, "where = "),
        (ECDC, {"where": {"Time": {"from": 2030}}}, "no row has Time from 2030"),
        (ECDC, {"where": {"Time": {"since": 2030}}}, "where must be"),
        (ECDC, {"where": {"RegionName": ["Aland", "Bordurai"]}}, "did you mean 'Borduria'"),
        ("year,who,n\n2019,men 15-24,3\n2019,MSM 25+,4\n", {}, "'MSM 25\\+' differs from 'men 15-24'"),
    ],
)
def test_an_export_in_doubt_gets_its_key(text, keys, message):
    with pytest.raises(ScenarioError, match=message):
        data(text, **keys)


def test_two_header_rows_give_estimates_their_intervals():
    text = ",2018,,,2019,,\nCountry,Estimate,hi,lo,Estimate,hi,lo\nAland,12 000,15 000,9 000,200,500,<100\n"
    found = data(text, optional=["low", "high"], suppressed="skip")
    assert {name: list(each) for name, each in found.columns.items()} == {
        "value": [12_000],
        "low": [9000],
        "high": [15_000],
    }


def test_positives_and_tested_by_sex_along_the_top():
    found = data(
        ",men,,women,\nyear,positive,tested,positive,tested\n2019,1,20,3,40\n", ["positive", "tested"]
    )
    assert found.labels == {"sex": ("m", "f")}
    assert (list(found.columns["positive"]), list(found.columns["tested"])) == ([1, 3], [20, 40])


def test_the_world_bank_s_series():
    chosen = {"Country Name": "Aland", "Indicator Code": "SP.POP.TOTL"}
    assert tables.read_series(file(WORLD_BANK, where=chosen), context()) == [[2019, 900], [2020, 1200]]
    keys = {"time": "year", "where": {"Indicator Code": "SH.HIV.ARTC.ZS"}}
    with pytest.warns(StimixWarning, match="coverage .* says percent"):
        by_level(WORLD_BANK, **keys)
    assert by_level(WORLD_BANK, percent=True, **keys) == {"times": [2019, 2020], "values": [0.071, 0.6]}


def test_a_row_of_units_may_say_percent():
    text = "name,tested,size\n,%,people\na,7.1,10\nb,20,30\n"
    with pytest.warns(StimixWarning, match="says percent"):
        values(file(text, column="tested"), "ab")
    assert values(file(text, column="tested", percent=True), "ab") == [0.071, 0.2]
    assert values(file(text, column="size"), "ab") == [10, 30]


def test_the_width_of_an_interval_is_no_unit():
    assert data("year,Estimate (95% CI)\n2019,12 (9-15)\n", optional=["low", "high"]).in_percent == ()


def test_missing_does_not_fill_a_suppressed_cell():
    with pytest.raises(ScenarioError, match="withholds its number"):
        values(file("name,n\na,<5\nb,8\n", missing=0), "ab")
    assert values(file("name,n\na,<5\nb,8\n", suppressed=2), "ab") == [2, 8]


def single_years(last=100):
    ages = range(last + 1)
    counts = {"M": {15: 1200, 30: 40}, "F": {24: 30, 25: 20, 100: 30}}
    return "sex,age,n\n" + "".join(f"{s},{a},{counts[s].get(a, 0)}\n" for s in counts for a in ages)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (EUROSTAT, {"column": 2020, "subset": True}),
        (EUROSTAT, {"where": {"year": 2020}, "subset": True}),
        (
            "year,population.male.15-24,population.male.25+,population.female.15-24,population.female.25+,"
            "population.total\n2019,1,1,1,1,4\n2020,1200,40,30,50,1320\n",
            {"where": {"year": 2020}},
        ),
        ("m_15_24,m_25plus,f_15_24,f_25plus\n1200,40,30,50\n", {}),
        (
            "group,n\nwomen 15-24,30\nmen aged 15 to 24,1200\nwomen 25+,50\nmen 25 and over,40\nTotal,1320\n",
            {},
        ),
        ("sex,age,n\nm,Y015_024,1200\nm,Y025_999,40\nf,Y015_024,30\nf,Y025_999,50\n", {}),
        ("age,men,women\n15-19,1000,10\n20-24,200,20\n25+,40,50\n", {}),
        ("age,men,women\n15-19,1000,10\n20-24,200,20\n15-24,1200,30\n25+,40,50\n", {}),
        (single_years(), {"subset": True}),
        (single_years(), {"where": {"age": {"from": 15}}}),
    ],
    ids=range(10),
)
def test_sizes_by_sex_and_age(text, keys):
    right = {"f": {"age": {"15-24": 30, "25+": 50}}, "m": {"age": {"15-24": 1200, "25+": 40}}}
    assert by_level(text, "people", **keys) == {"sex": right}


@pytest.mark.parametrize(
    ("text", "holds", "message"),
    [
        (single_years(), "numbers", "'15' covers only part of the age '15-24'"),
        (single_years().replace("M,17,0\n", ""), "people", "no row has 17"),
        (single_years(64), "people", "no row has 65"),
        (single_years() + "M,15-19,7\n", "people", "counts the same people"),
        (single_years().replace("M,17,0", "M,17,NA"), "people", "the cell is NA"),
    ],
    ids=range(5),
)
def test_only_counts_that_fill_a_band_are_added_up(text, holds, message):
    with pytest.raises(ScenarioError, match=message):
        by_level(text, holds, subset=True)


def test_single_years_add_up_into_named_groups():
    assert values(file("age,n\n15,1\n16,2\n17,4\n18,8\n19+,16\n"), ("15-16", "17+"), "people") == [3, 28]


@pytest.mark.parametrize("measure", ["cases", "rate"])
def test_data_are_added_up_only_if_the_measure_is_a_count(measure):
    def scenario():
        return Scenario.from_dict(
            {
                "time": {"end": 2, "report_every": 1},
                "dimensions": {"age": ["15-24"]},
                "groups": {"size": 1000},
                "disease": {"states": ["S"], "transitions": {"test": {"from": "S", "rate": 1}}},
                "outputs": {"cases": "events('test')", "rate": "1e5 * cases / people()"},
                "data": {
                    "d": file("time,age,n\n1,15-19,3\n1,20-24,4\n", measure=measure, likelihood="poisson")
                },
            }
        )

    if measure == "cases":
        assert scenario().to_dict()["data"]["d"]["table"] == {"time": [1], "age": ["15-24"], "value": [7]}
    else:
        with pytest.raises(ScenarioError, match="covers only part"):
            scenario()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,country,n\n2019,A,1\n2020,B,2\n", {}, "'A' and 'B' are taken together"),
        ("year,site,n\n2019,1,1\n2019,2,2\n", {"value": "n"}, "'1' from '2', and takes the rows as repeats"),
        (
            "year,race,n\n2019,A,1\n2019,B,2\n",
            {"where": {"race": ["A", "B"]}},
            "repeats, which are not added up",
        ),
    ],
)
def test_rows_of_data_with_other_labels_get_a_warning(text, keys, message):
    with pytest.warns(StimixWarning, match=message):
        data(text, **keys)


@pytest.mark.parametrize(
    "read",
    [
        lambda text, **keys: by_level(text, time="year", **keys),
        lambda text, **keys: tables.read_series(file(text, **keys), context()),
        data,
    ],
)
def test_a_series_that_changes_its_label_gets_a_warning_until_where_lists_both(read):
    text = "year,country,n\n2019,A,1\n2020,B,2\n"
    with pytest.warns(StimixWarning, match=r'where = { "country" = \["A", "B"\] }'):
        read(text)
    read(text, where={"country": ["A", "B"]})


def test_a_dimension_may_be_called_as_a_key_is():
    found = by_level("x,n\na,1\nb,2\n", levels={"suppressed": ["a", "b"]}, suppressed="x")
    assert found == {"suppressed": {"a": 1, "b": 2}}
