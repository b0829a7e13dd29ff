"""Publishers' and people's layouts, imitated with made-up numbers that all mean the same curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayests.data import read_yields

DATES = ["2021-03-15", "2021-03-16", "2021-03-17"]
PERCENT = np.array([[1.25, 2.5], [1.3, 2.55], [1.35, 2.45]])
ROWS = "2021-03-15,1.25,2.5\n2021-03-16,1.3,2.55\n2021-03-17,1.35,2.45\n"


def rows(template, dates=DATES):
    """A line for each date, from a template of {d}, the 2y yield {a} and the 10y yield {b}."""
    lines = enumerate(zip(dates, PERCENT, strict=True))
    return "".join(template.format(n=n, d=d, a=a, b=b) + "\n" for n, (d, (a, b)) in lines)


def commas(text):
    return text.replace(".", ",")


LAYOUTS = {
    "pandas with its index": ",date,2Y,10Y\n" + rows("{n},{d},{a},{b}"),
    "pandas with named axes": "maturity,2Y,10Y\ndate,,\n" + ROWS,
    "pandas with two levels": ",spot,spot,forward\n,2Y,10Y,10Y\ndate,,,\n" + rows("{d},{a},{b},9"),
    "pandas with time zones": "date,2Y,10Y\n" + rows("{d} 00:00:00+01:00,{a},{b}"),
    "R write.csv": '"","date","X2Y","X10Y"\n' + rows('"{n}",{d},{a},{b}'),
    "R write.table": '"2Y" "10Y"\n' + rows('"{d}" {a} {b}'),
    "aligned with spaces": "Zero yields of Utopia\n\nDate        2 Yr   10 Yr\n" + rows("{d}  {a:<5}  {b}"),
    "single spaces": "Our own curve\n# date 2 Yr 10 Yr\n" + rows("{d} 17:00 {a} {b}"),
    "markdown": "| date | 2y | 10y |\n|---|---|---|\n" + rows("| {d} | {a} | {b} |"),
    "dates last": "10y,2y,date\n" + rows("{b},{a},{d}"),
    "percent signs": "Datum;2 Jahre;10 Jahre\n" + commas(rows("{d};{a} %;{b} %")),
    "quoted decimal commas": "date,2 ans,10 ans\n" + rows('{d},"{a}","{b}"').replace(".", ","),
    "date in three columns": "Year,Month,Day,2y,10y\n" + rows("2021,3,{d},{a},{b}", [15, 16, 17]),
    "helper columns": "Year,Month,Date,2y,10y\n" + rows("2021,3,{d},{a},{b}"),
    "a row of units": "Date,2y,10y\n,%,%\n" + ROWS,
    "long, first cells missing": "date,tenor,yield\n2021-03-12,2Y,NA\n" + rows("{d},2Y,{a}\n{d},10Y,{b}"),
    "a dated title": "2021-03-18\nDate,2y,10y\n" + ROWS,
    "title over a column": ",10-year review of the curve,,\nDate,CPI,2y,10y\n" + rows("{d},101,{a},{b}"),
    "footers": "Date,2y,10y\n" + ROWS + "\nAverage,1.3,2.5\nSource: made up,,\n2021-03-18 was a holiday\n",
    "header repeated": "Date,2y,10y\n" + ROWS.replace("2021-03-17", "Date,2y,10y\n2021-03-17"),
    "flags": "Date,2y,2y flag,10y,10y flag\n" + rows("{d},{a},A,{b},1"),
    "unrelated series": "Date,VIX,2y,10y,10Y-2Y,10y spread,SOFR,M2\n" + rows("{d},21,{a},{b},1,1,0.1,19000"),
    "real yields beside": "Date,2y,10y,10y real,5y TIPS\n" + rows("{d},{a},{b},-0.5,-1"),
    "groups of columns": ",Zero,,Forward,,Par,\nDate,2y,10y,2y,10y,2y,10y\n" + rows("{d},{a},{b},7,8,3,4"),
    "units by column": "Date,2y (%),10y (bp)\n2021-03-15,1.25,250\n2021-03-16,1.3,255\n2021-03-17,1.35,245\n",
    "months stated": "Maturity in months,24,120\n" + ROWS,
    "months in a title": "Yields by maturity (months)\nDate,24,120\n" + ROWS,
    "numbered prefixes": "date,r24,r120\n" + ROWS,
    "transposed": "Tenor," + ",".join(DATES) + "\n10Y,2.5,2.55,2.45\n2Y,1.25,1.3,1.35\n",
    "transposed serials": "Curve,,,\nYears,44270,44271,44272\n2,1.25,1.3,1.35\n10,2.5,2.55,2.45\nSource\n",
    "long": "date,tenor,yield\n" + rows("{d},2Y,{a}\n{d},10Y,{b}"),
    "long, dates given once": "date,tenor,yield\n" + rows("{d},2Y,{a}\n,10Y,{b}"),
    "long, odd headings": "date,T,y\n" + rows("{d},2,{a}\n{d},10,{b}"),
    "spaces inside dates": "Date 2y 10y\n" + rows("{d} Mar 2021 {a} {b}", [15, 16, 17]),
    "long, no header": rows("{d},2Y,{a}\n{d},10Y,{b}"),
    "long by number": "maturity_months,date,zero,par,n\n" + rows("24,{d},{a},7,1\n120,{d},{b},8,2"),
    "long with redemption dates": "maturity date,date,term,rate\n"
    + rows("2023-0{n}-01,{d},2Y,{a}\n2031-0{n}-01,{d},10Y,{b}").replace("-00-", "-09-"),
    "SDMX with other curves": "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,OBS_STATUS,TIME_FORMAT,DECIMALS\n"
    + rows(
        "YC.B.SR_2Y,B,SR_2Y,{d},{a},A,P1D,6\nYC.B.SR_10Y,B,SR_10Y,{d},{b},A,P1D,6\n"
        "YC.B.IF_10Y,B,IF_10Y,{d},7,A,P1D,6\nYC.B.PY_2Y,B,PY_2Y,{d},8,A,P1D,6\n"
        "YC.B.BETA0,B,BETA0,{d},9,A,P1D,6"
    ),
    "Eurostat": "freq,yld_curv,maturity,geo\\TIME_PERIOD\t" + " \t".join(DATES) + "\n"
    "D,SPOT_RT,Y2,EA\t1.25 \t1.3 \t1.35\nD,SPOT_RT,Y10,EA\t2.5 \t2.55 \t2.45\nD,INS_FWD,Y10,EA\t7 \t: \t7\n",
    "Norges Bank": "FREQ;Frequency;TYPE;Instrument Type;TENOR;Tenor;DECIMALS;TIME_PERIOD;OBS_VALUE\n"
    + commas(
        rows("B;Business;Z;Zero coupon;2Y;2 years;3;{d};{a}\nB;Business;Z;Zero coupon;10Y;10 år;3;{d};{b}")
    ),
    "Riksbank": "Datum;Grupp;Serie;Värde\n"
    + commas(rows("{d};Statsobligationer;SE GVB 2 År;{a}\n{d};Statsobligationer;SE GVB 10 År;{b}")),
    "Reserve Bank of Australia": "F17 ZERO-COUPON INTEREST RATES\n"
    "Title,Zero-coupon yield – 0 yrs,Zero-coupon yield – 2 yrs,Zero-coupon yield – 10 yrs\n"  # noqa: RUF001
    "Frequency,Daily,Daily,Daily\nUnits,Per cent per annum,Per cent per annum,Per cent per annum\n\n\n"
    "Publication date,05-Apr-2021,05-Apr-2021,05-Apr-2021\nSeries ID,FZCY0D,FZCY200D,FZCY1000D\n"
    + rows("{d}-Mar-2021,0.1,{a},{b}", [15, 16, 17]),
    "Banco de España": '"CÓDIGO DE LA SERIE","D_G0B1F0ZN","D_G0B1F0ZP"\n"NÚMERO SECUENCIAL",4573,4575\n'
    '"DESCRIPCIÓN DE LA SERIE","Bonos. A 2 años","Obligaciones. A 10 años"\n'
    '"DESCRIPCIÓN DE LAS UNIDADES","Porcentaje","Porcentaje"\n"14 MAR 2021","_","_"\n'
    + rows('"{d} MAR 2021",{a},{b}', [15, 16, 17])
    + '"FUENTE","",""\n"NOTAS","",""\n',
    "Bank of Canada Valet": '"TERMS AND CONDITIONS"\n"see the site"\n\n"SERIES"\n"id","label","description"\n'
    '"V1","2 year","Yields - 2 year"\n"V2","10 year","Yields - 10 year"\n\n"OBSERVATIONS"\n"date","V1","V2"\n'
    + ROWS,
    "Federal Reserve zero curve": '"Note: made up."\n\nSeries,Compounding Convention,Mnemonic(s)\n'
    "Zero-coupon yield,Continuously Compounded,SVENYXX\nPar yield,Coupon-Equivalent,SVENPYXX\n"
    "Instantaneous forward rate,Continuously Compounded,SVENFXX\n"
    "One-year forward rate,Coupon-Equivalent,SVEN1FXX\nParameters,N/A,BETA0 to TAU2\n\n"
    "Date,BETA0,BETA1,BETA2,BETA3,SVEN1F01,SVENF02,SVENPY02,SVENY02,SVENY10,SVENY30,TAU1,TAU2\n"
    "2021-03-12,NA,NA,NA,NA,NA,NA,NA,NA,NA,NA,NA,NA\n" + rows("{d},4,-1,1,0,7,7,8,{a},{b},NA,1.5,-999.99"),
    "Bloomberg block": "Start Date,3/15/2021,\nEnd Date,,\n\n,I02502Y Index,I02510Y Index\n"
    ",Last Price,Last Price\nDates,PX_LAST,PX_LAST\n3/14/2021,#N/A N/A,#N/A N/A\n"
    + rows("3/{d}/2021,{a},{b}", [15, 16, 17]),
    "Bloomberg pairs, each with its dates": "I02502Y Index,,,I02510Y Index,\nDate,PX_LAST,,Date,PX_LAST\n"
    "3/15/2021,1.25,,3/17/2021,2.45\n3/16/2021,1.3,,3/16/2021,2.55\n3/17/2021,1.35,,3/15/2021,2.5\n",
    "pairs of serial dates": "Date,2y,Date,10y\n"
    "44270,1.25,44272,2.45\n44271,1.3,44271,2.55\n44272,1.35,44270,2.5\n",
    "pairs, dates on the right": "2y,Date,10y,Date\n1.25,2021-03-15,2.45,2021-03-17\n"
    "1.3,2021-03-16,2.55,2021-03-16\n1.35,2021-03-17,2.5,2021-03-15\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_gives_the_same_curve(read, layout):
    panel = read(LAYOUTS[layout])
    assert list(panel.dates) == list(pd.to_datetime(DATES))
    assert list(panel.maturities) == [2, 10]
    assert_allclose(panel.values, PERCENT / 100, rtol=1e-14)


def test_skipped_columns_and_rows_are_named(read):
    notes = " ".join(read(LAYOUTS["unrelated series"]).notes)
    assert all(f"'{name}'" in notes for name in ["VIX", "10Y-2Y", "10y spread", "SOFR", "M2"])
    assert "row 6 ('Average')" in " ".join(read(LAYOUTS["footers"]).notes)


@pytest.mark.parametrize(
    "text",
    [
        "date,country,tenor,yield\n"
        + rows("{d},DE,2Y,{a}\n{d},DE,10Y,{b}\n{d},Sweden,2Y,7\n{d},Sweden,10Y,8"),
        "date,country,2Y,10Y\n" + rows("{d},DE,{a},{b}\n{d},Sweden,7,8"),
        "date,DE 2Y,DE 10Y,Sweden 2Y,Sweden 10Y\n" + rows("{d},{a},{b},7,8"),
        ",DE,,Sweden,\ndate,2Y,10Y,2Y,10Y\n" + rows("{d},{a},{b},7,8"),
    ],
)
def test_two_curves_in_a_file_need_a_choice(read, refusal, text):
    assert "--series" in refusal(text)
    assert_allclose(read(text, series="de").values, PERCENT / 100)
    assert "no series" in refusal(text, series="Utopia")


def test_unlike_labels_are_pointed_out(read):
    assert any("one curve" in note for note in read("date,Bund 2y,BBB 10y\n" + ROWS).notes)
    assert not any("one curve" in note for note in read("date,Bund 2 yrs,Bund 120m\n" + ROWS).notes)


def test_a_remark_does_not_relabel_a_series(read):
    assert read("date,10y,remark\n" + rows("{d},{b},2y auction")).maturities == [10]


def test_quote_chooses_between_zero_and_par_columns(read):
    panel = read(LAYOUTS["groups of columns"], quote="par")
    assert_allclose(panel.values[:, 0], 2 * np.log(1 + 0.03 / 2))


def test_maturities_name_unlabelled_columns_in_order(read, refusal):
    for header in ("", "date,long,short\n"):
        assert_allclose(read(header + ROWS, maturities="10y,2y").values, PERCENT[:, ::-1] / 100)
        assert "--maturities" in refusal(header + ROWS)
        assert "2 labels, not 3" in refusal(header + ROWS, maturities="1,2,3")


def test_maturities_select_labelled_columns(read, refusal):
    assert_allclose(read("date,2y,10y\n" + ROWS, maturities="120m").values, PERCENT[:, 1:] / 100)
    assert "no yields at 1y, 5y" in refusal("date,2y,10y\n" + ROWS, maturities="1y,5y")


def test_money_market_rates_join_the_curve_when_named(read):
    panel = read("date,Euribor 6M,2y,10y\n" + rows("{d},1,{a},{b}"), maturities="6m,2y")
    assert_allclose(np.exp(panel.values[:, 0] / 2), 1 + 0.01 * 182.5 / 360)


def test_files_join_by_maturity_and_by_period(save):
    early = save("date,2y\n2021-03-15,1.25\n2021-03-16,1.3\n", "early.csv")
    late = save("date;2y (bp)\n16.03.2021;130\n17.03.2021;135\n", "late.csv")
    long = save("10-year yield\ndate,value\n" + rows("{d},{b}"), "long.csv")
    panel = read_yields([late, long, early])
    assert_allclose(panel.values, PERCENT / 100)
    assert panel.source == "late.csv, long.csv, early.csv"
    assert any(note.startswith("late.csv: Yields are in basis points") for note in panel.notes)


FRAME = pd.DataFrame(PERCENT, index=pd.to_datetime(DATES), columns=["2y", "10y"])
FRAMES = {
    "dated index": FRAME,
    "date column": FRAME.reset_index(),
    "numbers as labels": FRAME.set_axis([2, 10], axis=1),
    "named columns": FRAME.set_axis(pd.Index([24, 120], name="months"), axis=1),
    "periods": FRAME.to_period("D"),
    "time zone": FRAME.tz_localize("Asia/Tokyo"),
    "float32": FRAME.astype("float32"),
    "nullable": FRAME.astype("Float64"),
    "transposed": FRAME.T,
    "stacked series": FRAME.stack(),
    "melted": FRAME.reset_index().melt("index"),
    "filtered": FRAME.reset_index().set_axis([5, 7, 9]),
    "series in a list": [FRAME["2y"], FRAME["10y"]],
}


@pytest.mark.parametrize("kind", FRAMES)
def test_dataframes(kind):
    panel = read_yields(FRAMES[kind])
    assert list(panel.dates) == list(FRAME.index)
    assert list(panel.maturities) == [2, 10]
    assert_allclose(panel.values, PERCENT / 100, rtol=1e-14)
