import pytest

from eluwatch.config import Method, SettingsError, load_method
from support.settings_files import GLUCOSE, problems, written


@pytest.fixture
def method(tmp_path):
    return lambda text: load_method(written(tmp_path / "assay.toml", text))


def level(sample, amount=1, more=""):
    return f'[[levels]]\nsample = "{sample}"\namounts = {{ glucose = {amount} }}\n{more}\n'


def test_general_knows_standards_and_blanks_and_nothing_else():
    general = load_method("general")
    assert (general.name, general.peaks, general.temperature) == ("general", (), None)
    assert [general.role_of(name) for name in ("Std 3", " BLANK", "Lot 7", "")] == [
        "standard",
        "blank",
        None,
        None,
    ]


def test_a_file_extends_general_and_is_named_after_itself(method):
    assay = method(GLUCOSE)
    assert (assay.name, assay.role_of("STD 1")) == ("assay", "standard")


def test_tables_and_peaks_merge_and_other_lists_replace(tmp_path, method):
    base = GLUCOSE + 'limits = { plates = ">= 2000", symmetry = "<= 2.0" }\n' + level("A")
    written(tmp_path / "site/base.toml", 'name = "Base"\n[temperature]\ntarget_c = 35\n' + base)
    written(tmp_path / "site/middle.toml", 'extends = "base.toml"\n[temperature]\ntolerance_c = 0.1')
    assay = method(
        'extends = "site/middle.toml"\n[roles]\nstandard = ["Ref*"]\n'
        '[[peaks]]\nname = "ethanol"\nretention_min = 21\n'
        '[[peaks]]\nname = "glucose"\nlimits = { plates = ">= 6000" }\n' + level("B")
    )
    glucose, ethanol = assay.peaks
    assert (assay.name, ethanol.name, glucose.retention_min) == ("assay", "ethanol", 9.4)
    assert (str(glucose.limits.plates), str(glucose.limits.symmetry)) == (">= 6000", "<= 2.0")
    assert (assay.temperature.target_c, assay.temperature.tolerance_c) == (35, 0.1)
    assert [one.sample for one in assay.levels] == ["B"]
    assert (assay.role_of("STD 1"), assay.role_of("Blank")) == (None, "blank")


def test_a_problem_is_blamed_on_the_file_and_line_that_hold_it(tmp_path):
    base = written(
        tmp_path / "base.toml", '[[peaks]]\nname = "a"\nretention_min = 1\n' + GLUCOSE + "window_min = 0"
    )
    own = written(tmp_path / "own.toml", 'extends = "base.toml"\n[[peaks]]\nname = "glucose"\nnegativ = true')
    first, second = problems(load_method, own)
    assert first.startswith(f'{own}, line 4: negativ in [[peaks]] "glucose"')
    assert second.startswith(f'{base}, line 7: window_min in [[peaks]] "glucose"')


def test_methods_that_extend_each_other_are_refused(tmp_path):
    written(tmp_path / "sub/b.toml", 'extends = "../a.toml"')
    [problem] = problems(load_method, written(tmp_path / "a.toml", 'extends = "sub/b.toml"'))
    assert "a.toml extends b.toml extends a.toml" in problem


def test_a_missing_parent_does_not_hide_other_mistakes(tmp_path):
    path = written(tmp_path / "a.toml", 'extends = "genral"\n[[peaks]]\nname = "inherited"\nwindow = 1')
    parent, key = problems(load_method, path)
    assert 'Did you mean "general"?' in parent
    assert "Did you mean window_min?" in key


def test_an_ending_that_notepad_added_is_pointed_out(tmp_path):
    written(tmp_path / "assay.toml.txt", "")
    assert 'assay.toml.txt"?' in problems(load_method, tmp_path / "assay.toml")[0]


def test_the_version_follows_settings_and_not_layout(method):
    plain = method(GLUCOSE + 'limits = { symmetry = "<= 2" }').version
    assert method(f'name = "x" # note\n{GLUCOSE}[peaks.limits]\nsymmetry = "<= 2"').version == plain
    assert method(GLUCOSE + 'limits = { symmetry = "<= 2.0" }').version != plain


@pytest.mark.parametrize(
    ("roles", "sample", "role"),
    [
        ('sample = ["STD-free*"]', "std-FREE 2", "sample"),
        ('sample = ["STD-free*"]', "STD 2", "standard"),
        ('marker = ["Std marker"]', "Std marker", "marker"),
        ('marker = ["*mark*"]', "Standard marker", "marker"),
        ('sample = ["std*"]', "STD 1", "sample"),
        ('sample = ["*"]', "Blank 1", "blank"),
        ('marker = ["M*"]\nperformance = ["*test"]', "M test", "performance"),
        ('marker = ["M[12]"]', "M1", None),
        ('marker = ["M[12]"]', "m[12]", "marker"),
        ('marker = ["M?"]', "M12", None),
        ('marker = ["M.+"]', "M12", None),
        ('marker = ["Étalon*"]', "e\u0301TALON 1", "marker"),
    ],
)
def test_the_most_specific_pattern_gives_the_role_also_from_a_stored_method(method, roles, sample, role):
    assay = method(f"[roles]\n{roles}")
    assert assay.role_of(sample) == role
    assert Method.model_validate_json(assay.as_json()).role_of(sample) == role


def test_a_level_makes_a_standard_and_the_closest_level_wins(method):
    assay = method('[roles]\nblank = ["Cal 1 blank"]\n' + GLUCOSE + level("Cal 1*") + level("Cal 10*", 10))
    assert assay.role_of("cal 1a") == "standard"
    assert [assay.level_of(name).amounts["glucose"] for name in ("cal 1a", "CAL 10a")] == [1, 10]
    assert (assay.role_of("Cal 1 blank"), assay.level_of("Cal 1 blank")) == ("blank", None)
    assert assay.level_of("STD 1") is None


OTHER = '[[peaks]]\nname = "other"\nretention_min = 5\n'


@pytest.mark.parametrize(
    ("limit", "too_little", "enough"),
    [
        ("retention_factor", OTHER, "unretained = true"),
        ("retention_factor", "[suitability]\n", "hold_up_min = 2"),
        ("relative_retention", OTHER, "reference = true"),
        ("r_squared", level("A") + level("B", 2) + level("C", 2.0), level("D", 3)),
        ("residual_percent", level("A") + level("B", 2) + level("C", 3, "check = true"), level("D", 3)),
        ("recovery_percent", level("A"), level("B", 2, "check = true")),
        ("recovery_percent", level("B", 2, "check = true"), level("A")),
    ],
)
def test_a_limit_that_could_never_be_judged_is_refused(tmp_path, method, limit, too_little, enough):
    text = f'{GLUCOSE}limits = {{ {limit} = ">= 1" }}\n{too_little}'
    [problem] = problems(load_method, written(tmp_path / "m.toml", text))
    assert f"line 4: limits.{limit}" in problem
    assert "cannot be judged without" in problem
    assert getattr(method(text + enough).peaks[0].limits, limit).low == 1


def test_an_emptied_file_is_not_taken_for_a_method_without_limits(tmp_path):
    (tmp_path / "sugars.toml").write_text("")
    with pytest.raises(SettingsError, match=r"sugars\.toml: the file holds no settings"):
        load_method(tmp_path / "sugars.toml")
